/**
 * `ctx.call`, `ctx.map`, `ctx.wait` and `ctx.ask` are one mechanism. While a wait is open, its run's record lists it. When
 * it ends, it leaves that list and its outcome is added to the run's steps, in one commit with whatever ended it. So a
 * wait ends exactly once, whether the run's code is executing, parked, or on a node that has died. Code that continues
 * replays those steps, and asks the engine only about waits that it does not find among them.
 */
import type { Batch } from '../../model/batch.js';
import { batchCounts } from '../../model/batch.js';
import { SYSTEM } from '../../model/caller.js';
import { clip } from '../../model/json.js';
import { isFinal, type Run } from '../../model/run.js';
import { MAX_STEP_BYTES } from '../../model/saved-state.js';
import type { MapSummary, OpenWait, SettledWait, WaitOutcome } from '../../model/waits.js';
import { continuingRank } from '../runs/ranks.js';
import type { Transaction } from '../transaction/transaction.js';

/** The wait need not be open: one that is refused, or whose answer is known, ends as it starts. */
export function endWait(
  tx: Transaction,
  run: Run,
  { name, childId, joined, batchId }: OpenWait,
  outcome: WaitOutcome,
): Run {
  const stepOf = (shown: WaitOutcome): string =>
    JSON.stringify([name, null, { ...shown, runId: run.id, childId, joined, batchId }] satisfies SettledWait);
  let step = stepOf(outcome);
  if ((run.settledWaitBytes ?? 0) + step.length > MAX_STEP_BYTES) step = stepOf({ error: TOO_MUCH });
  const savedKey = run.savedKey ?? run.id;
  const savedSteps = run.savedSteps ?? 0;
  const waits = run.waits?.filter((wait) => wait.name !== name);
  tx.save(savedKey, savedSteps, { steps: [step] });
  tx.endedWaits.add(`${run.id} ${name}`);
  const patch = {
    savedKey,
    savedSteps: savedSteps + 1,
    waits: waits?.length ? waits : undefined,
    settledWaits: (run.settledWaits ?? 0) + 1,
    settledWaitBytes: (run.settledWaitBytes ?? 0) + step.length,
    nodeDeaths: undefined,
  };
  if (run.state === 'running') tx.signal(run.node);
  if (run.state !== 'waiting') return tx.amend(run, patch);
  const queued = { ...patch, state: 'queued', readyQueue: run.task, rank: continuingRank(run) } as const;
  return tx.change(run, queued, SYSTEM, { action: 'run.wake', detail: clip(name, 200) });
}

export const TOO_MUCH = {
  name: 'WaitError',
  message: `the outcomes of this run's waits have passed ${MAX_STEP_BYTES / 2 ** 20} MiB: use ctx.map, or return less`,
};

export function endDueWaits(tx: Transaction, stored: Run): Run {
  const due = (stored.waits ?? []).filter(({ dueAt }) => dueAt !== undefined && dueAt <= tx.steady);
  due.sort((a, b) => (a.dueAt ?? 0) - (b.dueAt ?? 0));
  return due.reduce((run, wait) => {
    if (!wait.question) return endWait(tx, run, wait, {});
    const message = `nobody answered ${JSON.stringify(wait.name)} in time`;
    const ended = endWait(tx, run, wait, { error: { name: 'AskTimeoutError', message } });
    return tx.change(ended, {}, SYSTEM, { action: 'run.expire', detail: message });
  }, stored);
}

/** Ends the waits of the runs that called a child which has ended. */
export async function tellWaiters(tx: Transaction, child: Run): Promise<void> {
  for (const id of child.waiters ?? []) await tell(tx, id, ({ childId }) => childId === child.id, childOutcome(child));
}

export async function tellBatchWaiter(tx: Transaction, batch: Batch): Promise<void> {
  if (batch.waiterId) await tell(tx, batch.waiterId, ({ batchId }) => batchId === batch.id, batchOutcome(batch));
}

async function tell(
  tx: Transaction,
  id: string,
  matches: (wait: OpenWait) => boolean,
  outcome: WaitOutcome,
): Promise<void> {
  let run = await tx.runs.get(id);
  // A run that is being cancelled must not take the cancel of its children for their failure.
  if (!run || isFinal(run.state) || run.stop?.kind === 'cancel') return;
  for (const wait of run.waits?.filter(matches) ?? []) run = endWait(tx, run, wait, outcome);
}

export function childOutcome({ id: runId, task, state, result, error }: Run): WaitOutcome {
  if (state === 'succeeded') return { value: result === undefined ? undefined : JSON.parse(result) };
  const message = clip(`${task} (run ${runId}) ended as ${state.replace('_', ' ')}: ${error?.message}`, 2000);
  return { error: { name: 'ChildError', message, code: state, fields: JSON.stringify({ runId, task }), cause: error } };
}

export function batchOutcome(batch: Batch): WaitOutcome {
  const { total, succeeded, failed, timed_out: timedOut, cancelled, interrupted } = batchCounts(batch);
  const value: MapSummary = {
    batchId: batch.id,
    counts: { total, succeeded, failed, timedOut, cancelled, interrupted },
  };
  if (!batch.stopping) return { value };
  const message = `batch ${batch.id} of ${batch.task} stopped: ${batch.stopReason}`;
  return { error: { name: 'BatchError', message, code: batch.state, fields: JSON.stringify(value) } };
}
