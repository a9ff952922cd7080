/**
 * A queued run stands in one queue, sorted by rank, or in none while it waits for a time or for another run to stop.
 * It begins in its task's own ready queue. If its concurrency key is busy when it reaches the front, it moves to a queue
 * for that key, so that a busy key costs the other keys nothing, and it returns when the key has room.
 */
import { holdsSlot, type Run } from '../../model/run.js';
import { takenSlots } from '../../model/task.js';
import type { TaskSpec } from '../../model/task-spec.js';
import type { DeployedTask } from '../deployment/deployed-task.js';
import { byRank } from '../transaction/queue-head.js';
import { pinnedQueue } from '../transaction/tallies.js';
import type { Transaction } from '../transaction/transaction.js';
import { confirmPlacement } from './placement.js';

const MOVES_PER_COMMIT = 500;

/** No task's name has a space in it. */
function keyQueue(run: Run): string {
  return `${run.task} ${run.concurrencyKey}`;
}

export function waitsForKey(run: Run): boolean {
  return run.readyQueue === keyQueue(run);
}

/** Up to `count` runs that a version may start now, in order. The runs before them that it may not are moved away. */
export async function nextRuns(tx: Transaction, task: DeployedTask, version: string, count: number): Promise<Run[]> {
  const runs = pick(tx, task, version, count, await front(tx, task.name, version, count));
  if (runs.length === count || tx.task(task.name).ready <= runs.length) return runs;
  return pick(tx, task, version, count, await front(tx, task.name, version, count + MOVES_PER_COMMIT));
}

async function front(tx: Transaction, task: string, version: string, limit: number): Promise<Run[]> {
  const ready = await tx.runs.readyQueue(task, limit);
  if (!tx.task(task).pinned?.[version]) return ready;
  return ready.concat(await tx.runs.readyQueue(pinnedQueue(task, version), limit)).sort(byRank);
}

function pick(tx: Transaction, task: DeployedTask, version: string, count: number, front: readonly Run[]): Run[] {
  const admits = slotCounter(tx, task.policy);
  const runs: Run[] = [];
  for (const run of front) {
    if (runs.length === count) break;
    tx.focusOn(run.task, run.id);
    if (!confirmPlacement(tx, task, version, run)) continue;
    const room = admits(run.concurrencyKey);
    if (room === 'yes') runs.push(run);
    if (room !== 'key is busy') continue;
    tx.amend(run, { readyQueue: keyQueue(run) });
    tx.continueAtOnce();
  }
  tx.focusOn(task.name);
  return runs;
}

/** Counts out a task's slots. A run from a version with no `concurrencyKey` counts against every key. */
function slotCounter(tx: Transaction, policy: TaskSpec): (key: string | undefined) => 'yes' | 'no' | 'key is busy' {
  const task = tx.task(policy.name);
  let all = takenSlots(task);
  if (policy.concurrencyKey === undefined) return () => (all++ < policy.concurrency ? 'yes' : 'no');
  const byKey = { ...task.runningByKey };
  let keyless = all - Object.values(byKey).reduce((sum, count) => sum + count, 0);
  return (key) => {
    const taken = key === undefined ? all : (byKey[key] ?? 0);
    if (key !== undefined && taken >= policy.concurrency) return 'key is busy';
    if (taken + (key === undefined ? 0 : keyless) >= policy.concurrency) return 'no';
    all++;
    if (key === undefined) keyless++;
    else byKey[key] = taken + 1;
    return 'yes';
  };
}

/** When a run frees its concurrency key, wakes the next runs that wait for that key. */
export async function wakeKey(tx: Transaction, freed: Run): Promise<void> {
  const concurrency = tx.deployment.tasks.get(freed.task)?.policy.concurrency ?? 1;
  const taken = tx.task(freed.task).runningByKey[freed.concurrencyKey ?? ''] ?? 0;
  const room = Math.min(Math.max(1, concurrency - taken), MOVES_PER_COMMIT);
  for (const run of await tx.runs.readyQueue(keyQueue(freed), room)) tx.amend(run, { readyQueue: run.task });
}

/** The ready queue of a run that is resumed or approved: none, while an earlier run of its input is still stopping. */
export async function queueOnReturn(tx: Transaction, { dedupKey, task }: Run): Promise<string | undefined> {
  if (!dedupKey) return task;
  await tx.runs.loadKeys('dedupKey', [dedupKey]);
  return tx.runs.withKey('dedupKey', dedupKey).some(holdsSlot) ? undefined : task;
}

/** Lets the run that waited for another's code to stop join its ready queue. */
export async function releaseSuccessor(tx: Transaction, id: string): Promise<void> {
  const run = await tx.runs.get(id);
  if (run?.state === 'queued' && !run.readyQueue && !run.dueAt) tx.amend(run, { readyQueue: run.task });
}

/** Returns the runs whose backoff is over to their ready queues. It must come before the transaction delays any run. */
export async function releaseDueRuns(tx: Transaction): Promise<void> {
  if ((tx.head.nextDueAt ?? Number.POSITIVE_INFINITY) > tx.steady) return;
  const { entries, more } = await tx.runs.delayed(MOVES_PER_COMMIT);
  const due = entries.filter((run) => (run.dueAt ?? 0) <= tx.steady);
  for (const run of due) tx.amend(run, { readyQueue: run.task, dueAt: undefined });
  tx.head.nextDueAt = entries[due.length]?.dueAt ?? (more ? tx.steady : undefined);
  tx.mustCommit = true;
}
