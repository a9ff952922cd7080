import type { Batch, BatchItem, BatchStop } from '../../model/batch.js';
import { type Caller, SYSTEM } from '../../model/caller.js';
import type { FinalState, Run } from '../../model/run.js';
import type { ItemQuery } from '../../store/store.js';
import { holdBackPrefetched } from '../runs/ending.js';
import type { Note } from '../transaction/audit-log.js';
import type { Transaction } from '../transaction/transaction.js';

const ALL_ITEMS = 2 ** 31 - 1;

export function auditBatch(tx: Transaction, caller: Caller, batch: Batch, note: Note, version?: string): void {
  tx.audit(caller, note, { task: batch.task, batchId: batch.id, version });
}

/** Gives an index its one outcome. */
export function recordItem(
  tx: Transaction,
  batchId: string,
  index: number,
  runId: string | undefined,
  state: FinalState,
): void {
  const batch = tx.editBatch(batchId);
  tx.writeItem({ batchId, index, runId, state, position: batch.settled++ });
  (batch.outcomes as Record<FinalState, number>)[state]++;
  batch.activeAt = tx.steady;
}

/** Passes the outcomes of runs to the items that started or joined them. */
export async function recordOutcomes(tx: Transaction, ended: readonly Run[]): Promise<void> {
  const batchIds = new Set<string>();
  for (const run of ended) {
    const state = run.state as FinalState;
    tx.focusOn(run.task, run.id);
    if (run.batchId) {
      recordItem(tx, run.batchId, run.batchIndex ?? 0, run.id, state);
      batchIds.add(run.batchId);
    }
    if (!run.joined) continue;
    const query = { by: 'waitingForRun', runId: run.id, limit: ALL_ITEMS } as const;
    for (const item of await waitingItems(tx, query, (each) => each.runId === run.id)) {
      tx.editBatch(item.batchId).joining--;
      recordItem(tx, item.batchId, item.index, run.id, state);
      batchIds.add(item.batchId);
    }
  }
  for (const id of batchIds) await reviewBatch(tx, id);
}

/** Stops a batch that has passed its budget, and finishes one that is done. */
export async function reviewBatch(tx: Transaction, id: string): Promise<void> {
  const batch = tx.editBatch(id);
  const { maxFailures = Number.POSITIVE_INFINITY, maxFailureRatio = 1, outcomes, total } = batch;
  const failures = outcomes.failed + outcomes.timed_out + outcomes.interrupted;
  const isOverBudget = failures > maxFailures || failures / total > maxFailureRatio;
  if (isOverBudget && !batch.stopping) {
    const budget = failures > maxFailures ? `max_failures ${maxFailures}` : `max_failure_ratio ${maxFailureRatio}`;
    await stopBatch(tx, id, 'failed', SYSTEM, `${failures} of ${total} items failed, which exceeds ${budget}`);
  }
  finishIfDone(tx, id);
}

export function finishIfDone(tx: Transaction, id: string): void {
  const batch = tx.editBatch(id);
  if (batch.state !== 'running' || batch.open || batch.settled < (batch.stopping ? batch.expanded : batch.total))
    return;
  batch.state = batch.stopping ?? (batch.outcomes.succeeded === batch.total ? 'succeeded' : 'completed_with_failures');
  batch.finishedAt = Math.max(tx.now, batch.createdAt);
  batch.copying = undefined;
  if (batch.waiterId) tx.endedBatches.push(batch);
  auditBatch(tx, SYSTEM, batch, { action: 'batch.finish', detail: batch.state });
}

/** From here on no item starts. `superviseBatches` cancels its runs. */
export async function stopBatch(
  tx: Transaction,
  id: string,
  stop: BatchStop,
  caller: Caller,
  why: string,
): Promise<void> {
  const batch = tx.editBatch(id);
  batch.stopping = stop;
  batch.stopReason = why;
  batch.open = false;
  if (!batch.deferred) tx.editTask(batch.task).pendingItems -= batch.total - batch.expanded;
  holdBackPrefetched(tx, batch.task);
  auditBatch(tx, caller, batch, { action: caller === SYSTEM ? 'batch.stop' : 'batch.cancel', detail: why });
  // The retry of a batch that stops before all its items are copied has run nothing, and must not use up that batch's retry.
  const [retried] = batch.copying && batch.retryOf ? await tx.store.batches([batch.retryOf]) : [];
  if (retried) tx.editBatch(retried.id, retried).retriedAs = undefined;
  if (batch.joining > 0) {
    const query = { by: 'waitingInBatch', batchId: id, limit: ALL_ITEMS } as const;
    const items = await waitingItems(tx, query, (each) => each.batchId === id);
    await tx.runs.load([...new Set(items.map((item) => item.runId as string))]);
    for (const item of items) {
      if (tx.runs.peek(item.runId as string)?.batchId === id) continue;
      // Someone else's run goes on; the batch only stops waiting for it.
      batch.joining--;
      recordItem(tx, id, item.index, undefined, 'cancelled');
    }
  }
  finishIfDone(tx, id);
  tx.continueAtOnce();
}

async function waitingItems(
  tx: Transaction,
  query: ItemQuery,
  matches: (item: BatchItem) => boolean,
): Promise<BatchItem[]> {
  const stored = (await tx.store.items(query)).filter((item) => !tx.items.has(item.batchId + item.index));
  const written = [...tx.items.values()].filter((item) => item.state === undefined && matches(item));
  return [...stored, ...written].sort((a, b) => a.index - b.index);
}
