import type { Batch } from '../../model/batch.js';
import { type Caller, SYSTEM } from '../../model/caller.js';
import { formatDuration } from '../../model/duration.js';
import { NOT_RUNNING_STATES } from '../../model/run.js';
import { cancel, cancelWaiting } from '../runs/ending.js';
import { steadyTimeOf } from '../runs/start-times.js';
import type { Transaction } from '../transaction/transaction.js';
import { stopBatch } from './outcomes.js';
import { copyNextChunk } from './retrying.js';

const CANCELS_PER_COMMIT = 500;

/** Keeps the batches' start times and deadlines, and clears the queues of those that have stopped. */
export async function superviseBatches(tx: Transaction, idleMs: number): Promise<void> {
  for (const { id, task } of tx.batches()) {
    const batch = (): Batch => tx.batch(id) as Batch;
    if (!tx.focusOn(task)) continue;
    if (!batch().stopping && batch().copying && !tx.isFull) await copyNextChunk(tx, id);
    if (batch().state !== 'running') continue;
    if (!batch().stopping) await keepDeadlines(tx, batch(), idleMs);
    if (batch().finishesStarted && !endsStartedItems(tx, batch())) continue;
    if (batch().stopping) await cancelRuns(tx, batch());
    else if (batch().deferred) releaseIfDue(tx, batch());
  }
}

async function keepDeadlines(tx: Transaction, batch: Batch, idleMs: number): Promise<void> {
  const { id, open, settled, total, activeAt, copying, parentId, startBy } = batch;
  const never = Number.POSITIVE_INFINITY;
  const isIdle = open && settled === total && !copying && !parentId;
  const deadlines = [
    { at: batch.dueAt ?? batch.deadline ?? never, why: 'its deadline passed' },
    { at: isIdle ? activeAt + idleMs : never, why: `it was left open and idle for ${formatDuration(idleMs)}` },
  ];
  // Items that have runs end by themselves at `start_by`, and those that have started go on.
  const startDeadline = startBy !== undefined && (open || batch.expanded < total) ? steadyTimeOf(tx, startBy) : never;
  const passed = deadlines.find(({ at }) => at <= tx.steady);
  if (passed) return stopBatch(tx, id, 'timed_out', SYSTEM, passed.why);
  if (startDeadline > tx.steady) return tx.continueAt(Math.min(startDeadline, ...deadlines.map(({ at }) => at)));
  await stopBatch(
    tx,
    id,
    'timed_out',
    SYSTEM,
    `not all its items had started by ${new Date(startBy ?? 0).toISOString()}`,
  );
  tx.editBatch(id).finishesStarted = true;
}

/** The items that go on after `start_by` are still bound by the batch's deadline. */
function endsStartedItems(tx: Transaction, { id, dueAt = Number.POSITIVE_INFINITY }: Batch): boolean {
  tx.continueAt(dueAt);
  if (dueAt <= tx.steady) tx.editBatch(id).finishesStarted = undefined;
  return dueAt <= tx.steady;
}

function releaseIfDue(tx: Transaction, { id, task, total, open, parentId, copying, startAt = 0 }: Batch): void {
  if (open && (parentId || copying)) return;
  if (startAt > tx.now) {
    tx.continueAt(steadyTimeOf(tx, startAt));
    return;
  }
  tx.editBatch(id).deferred = undefined;
  tx.editTask(task).pendingItems += total;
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
  const waiting = await tx.runs.findSome({ batchId, states: NOT_RUNNING_STATES }, CANCELS_PER_COMMIT);
  cancelWaiting(tx, waiting, onBehalfOf(batch));
}

function onBehalfOf(batch: Batch): Caller {
  return { actor: SYSTEM.actor, reason: `batch ${batch.id} stopped: ${batch.stopReason}` };
}
