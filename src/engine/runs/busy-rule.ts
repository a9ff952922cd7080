import { ServiceError } from '../../model/errors.js';
import { type Run, UNFINISHED_STATES } from '../../model/run.js';
import { takenSlots, unfinishedRuns } from '../../model/task.js';
import type { TaskSpec } from '../../model/task-spec.js';
import type { Transaction } from '../transaction/transaction.js';
import type { Candidate } from './candidate.js';

/** Refuses a new run of a task that is busy, or whose queue is full. */
export async function assertRoom(
  tx: Transaction,
  spec: TaskSpec,
  { concurrencyKey }: Candidate,
  isDeferred: boolean,
): Promise<void> {
  if (spec.whenBusy === 'reject' && !isDeferred) await assertNotBusy(tx, spec, concurrencyKey ? [concurrencyKey] : []);
  const task = tx.task(spec.name);
  const batchRunning = task.batchRuns && tx.batches(spec.name).reduce((sum, batch) => sum + batch.running, 0);
  const waiting =
    unfinishedRuns(task) -
    task.running -
    (task.waiting ?? 0) -
    Math.max(task.batchRuns - batchRunning, task.prefetched ?? 0);
  // Runs accepted in this transaction are not claimed yet; those that have a free slot ahead of them are not a backlog.
  const fresh = task.ready - (tx.base.tasks.get(spec.name)?.ready ?? 0);
  const freeSlots = task.paused ? 0 : Math.max(0, Math.min(fresh, spec.concurrency - takenSlots(task)));
  if (waiting - freeSlots >= spec.maxQueued) {
    const message = `the queue of ${spec.name} is full (maxQueued is ${spec.maxQueued}): try again later, or send a batch`;
    throw new ServiceError('resource_exhausted', 'QUEUE_FULL', message, { metadata: { task: spec.name } });
  }
}

/** With `whenBusy: 'reject'`, every unfinished run holds a slot from its start time, and a batch holds them all. */
export async function assertNotBusy(tx: Transaction, spec: TaskSpec, concurrencyKeys: Iterable<string>): Promise<void> {
  const batch = tx.batches(spec.name).find(({ deferred }) => !deferred);
  if (batch) {
    const message = `${spec.name} is busy with batch ${batch.id}, started by ${batch.actor}: wait for it, or cancel it`;
    const metadata = { task: spec.name, batch_id: batch.id, actor: batch.actor };
    throw new ServiceError('already_exists', 'TASK_BUSY', message, { metadata });
  }
  const task = tx.task(spec.name);
  if (unfinishedRuns(task) - (task.deferred ?? 0) < spec.concurrency) return;
  const filter = { tasks: [spec.name], states: UNFINISHED_STATES };
  const isDue = ({ deferredKey }: Run): boolean => deferredKey === undefined;
  const { gaps } = tx.runs;
  if (spec.concurrencyKey === undefined) {
    const holders = task.deferred ? await tx.runs.findAll(filter) : await tx.runs.findSome(filter, 1);
    throw tx.runs.gaps > gaps && !holders.some(isDue) ? maybeBusy(spec) : busy(spec, holders.filter(isDue));
  }
  const keys = new Set(concurrencyKeys);
  const [onlyKey] = keys.size === 1 ? keys : [];
  const byKey = new Map<string | undefined, Run[]>();
  for (const run of (await tx.runs.findAll({ ...filter, concurrencyKey: onlyKey })).filter(isDue)) {
    const holders = byKey.get(run.concurrencyKey) ?? [];
    byKey.set(run.concurrencyKey, holders);
    if (holders.push(run) >= spec.concurrency && keys.has(run.concurrencyKey ?? '')) throw busy(spec, holders);
  }
  if (tx.runs.gaps > gaps) throw maybeBusy(spec);
}

function maybeBusy({ name }: TaskSpec): ServiceError {
  const message = `${name} may be busy with a run whose record cannot be read: ListTasks names it among the load errors`;
  return new ServiceError('already_exists', 'TASK_BUSY', message, { metadata: { task: name } });
}

function busy(spec: TaskSpec, [holder]: readonly Run[]): Error {
  if (!holder) return new Error(`${spec.name} counts unfinished runs, and has none`);
  const scope = spec.concurrencyKey === undefined ? '' : ` for this ${spec.concurrencyKey}`;
  const state = holder.state.replace('_', ' ');
  const message = `${spec.name} is busy${scope} with run ${holder.id} (${state}), started by ${holder.actor}: wait for it, or cancel it`;
  const metadata = { task: spec.name, run_id: holder.id, actor: holder.actor };
  return new ServiceError('already_exists', 'TASK_BUSY', message, { metadata });
}
