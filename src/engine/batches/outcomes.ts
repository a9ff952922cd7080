import type { Batch, BatchItem, BatchStop } from '../../model/batch.js';
import { type Caller, SYSTEM } from '../../model/caller.js';
import { formatDuration } from '../../model/duration.js';
import { type FinalState, type Run, WAITING_STATES } from '../../model/run.js';
import type { ItemQuery } from '../../store/store.js';
import { cancel, cancelWaiting, holdBackPrefetched } from '../runs/ending.js';
import type { Note } from '../transaction/audit-log.js';
import type { Transaction } from '../transaction/transaction.js';

const CANCELS_PER_COMMIT = 500;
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
  if (!batch.stopping && (failures > maxFailures || failures / total > maxFailureRatio)) {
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
  batch.finishedAt = tx.now;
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
  tx.editTask(batch.task).pendingItems -= batch.total - batch.expanded;
  holdBackPrefetched(tx, batch.task);
  auditBatch(tx, caller, batch, { action: caller === SYSTEM ? 'batch.stop' : 'batch.cancel', detail: why });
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

/** Keeps the batches' deadlines, and clears the queues of those that have stopped. */
export async function superviseBatches(tx: Transaction, idleMs: number): Promise<void> {
  for (const batch of tx.batches()) {
    const { id, task, stopping, open, settled, total, activeAt } = batch;
    if (!tx.focusOn(task)) continue;
    const deadline = batch.dueAt ?? batch.deadline ?? Number.POSITIVE_INFINITY;
    const abandonedAt = open && settled === total ? activeAt + idleMs : Number.POSITIVE_INFINITY;
    if (!stopping) {
      const stopAt = Math.min(deadline, abandonedAt);
      tx.continueAt(stopAt);
      if (stopAt > tx.steady) continue;
      const why =
        stopAt === deadline ? 'its deadline passed' : `it was left open and idle for ${formatDuration(idleMs)}`;
      await stopBatch(tx, id, 'timed_out', SYSTEM, why);
    }
    await cancelRuns(tx, tx.batch(id) as Batch);
  }
}

async function cancelRuns(tx: Transaction, batch: Batch): Promise<void> {
  const { id: batchId, expanded, settled, running, joining } = batch;
  if (running > 0 && !batch.runningCancelled) {
    for (const run of await tx.runs.findAll({ batchId, states: ['running'] })) {
      if (tx.isFull) return;
      cancel(tx, run, onBehalfOf(batch));
    }
    tx.editBatch(batchId).runningCancelled = true;
  }
  if (expanded === settled + running + joining || tx.isFull) return;
  cancelWaiting(tx, await tx.runs.findSome({ batchId, states: WAITING_STATES }, CANCELS_PER_COMMIT), onBehalfOf(batch));
}

function onBehalfOf(batch: Batch): Caller {
  return { actor: SYSTEM.actor, reason: `batch ${batch.id} stopped: ${batch.stopReason}` };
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
