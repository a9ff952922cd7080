import type { Batch, BatchItem, BatchStop } from '../../model/batch.js';
import { type Caller, SYSTEM } from '../../model/caller.js';
import { formatDuration } from '../../model/duration.js';
import { type FinalState, type Run, WAITING_STATES } from '../../model/run.js';
import type { ItemQuery } from '../../store/store.js';
import { cancel } from '../runs/ending.js';
import type { Note, Turn } from '../turn/turn.js';

const CANCELS_PER_TURN = 500;
const ALL_ITEMS = 2 ** 31 - 1;

export function auditBatch(turn: Turn, caller: Caller, batch: Batch, note: Note, version?: string): void {
  turn.audit(caller, note, { task: batch.task, batchId: batch.id, version });
}

/** Gives an index its one outcome. */
export function recordItem(
  turn: Turn,
  batchId: string,
  index: number,
  runId: string | undefined,
  state: FinalState,
): void {
  const batch = turn.editBatch(batchId);
  turn.writeItem({ batchId, index, runId, state, position: batch.settled++ });
  (batch.outcomes as Record<FinalState, number>)[state]++;
  batch.activeAt = turn.now;
}

/** Passes the outcomes of runs to the items that started or joined them. */
export async function recordOutcomes(turn: Turn, ended: readonly Run[]): Promise<void> {
  const batchIds = new Set<string>();
  for (const run of ended) {
    const state = run.state as FinalState;
    if (run.batchId) {
      recordItem(turn, run.batchId, run.batchIndex ?? 0, run.id, state);
      batchIds.add(run.batchId);
    }
    if (!run.joined) continue;
    const query = { by: 'waitingForRun', runId: run.id, limit: ALL_ITEMS } as const;
    for (const item of await waitingItems(turn, query, (each) => each.runId === run.id)) {
      turn.editBatch(item.batchId).joining--;
      recordItem(turn, item.batchId, item.index, run.id, state);
      batchIds.add(item.batchId);
    }
  }
  for (const id of batchIds) await reviewBatch(turn, id);
}

/** Stops a batch that has passed its budget, and finishes one that is done. */
export async function reviewBatch(turn: Turn, id: string): Promise<void> {
  const batch = turn.editBatch(id);
  const { maxFailures = Number.POSITIVE_INFINITY, maxFailureRatio = 1, outcomes, total } = batch;
  const failures = outcomes.failed + outcomes.timed_out + outcomes.interrupted;
  if (!batch.stopping && (failures > maxFailures || failures / total > maxFailureRatio)) {
    const budget = failures > maxFailures ? `max_failures ${maxFailures}` : `max_failure_ratio ${maxFailureRatio}`;
    await stopBatch(turn, id, 'failed', SYSTEM, `${failures} of ${total} items failed, which exceeds ${budget}`);
  }
  finishIfDone(turn, id);
}

export function finishIfDone(turn: Turn, id: string): void {
  const batch = turn.editBatch(id);
  if (batch.state !== 'running' || batch.open || batch.settled < (batch.stopping ? batch.expanded : batch.total))
    return;
  batch.state = batch.stopping ?? (batch.outcomes.succeeded === batch.total ? 'succeeded' : 'completed_with_failures');
  batch.finishedAt = turn.now;
  auditBatch(turn, SYSTEM, batch, { action: 'batch.finish', detail: batch.state });
}

/** From here on no item starts. `tendBatches` cancels its runs. */
export async function stopBatch(turn: Turn, id: string, stop: BatchStop, caller: Caller, why: string): Promise<void> {
  const batch = turn.editBatch(id);
  batch.stopping = stop;
  batch.stopReason = why;
  batch.open = false;
  turn.editTask(batch.task).pendingItems -= batch.total - batch.expanded;
  auditBatch(turn, caller, batch, { action: caller === SYSTEM ? 'batch.stop' : 'batch.cancel', detail: why });
  if (batch.joining > 0) {
    const query = { by: 'waitingInBatch', batchId: id, limit: ALL_ITEMS } as const;
    const items = await waitingItems(turn, query, (each) => each.batchId === id);
    await turn.runs.load([...new Set(items.map((item) => item.runId as string))]);
    for (const item of items) {
      if (turn.runs.peek(item.runId as string)?.batchId === id) continue;
      // Someone else's run goes on; the batch only stops waiting for it.
      batch.joining--;
      recordItem(turn, id, item.index, undefined, 'cancelled');
    }
  }
  finishIfDone(turn, id);
  turn.continueAt(turn.now);
}

/** Keeps the batches' deadlines, and clears the queues of those that have stopped. */
export async function tendBatches(turn: Turn, idleMs: number): Promise<void> {
  for (const { id, stopping, open, deadline = Number.POSITIVE_INFINITY, settled, total, activeAt } of turn.batches()) {
    const abandonedAt = open && settled === total ? activeAt + idleMs : Number.POSITIVE_INFINITY;
    if (!stopping) {
      const stopAt = Math.min(deadline, abandonedAt);
      turn.continueAt(stopAt);
      if (stopAt > turn.now) continue;
      const why =
        stopAt === deadline ? 'its deadline passed' : `it was left open and idle for ${formatDuration(idleMs)}`;
      await stopBatch(turn, id, 'timed_out', SYSTEM, why);
    }
    await cancelRuns(turn, turn.batch(id) as Batch);
  }
}

async function cancelRuns(turn: Turn, batch: Batch): Promise<void> {
  const { id: batchId, expanded, settled, running, joining } = batch;
  if (running > 0 && !batch.runningCancelled) {
    for (const run of await turn.runs.findAll({ batchId, states: ['running'] })) {
      if (turn.full) return;
      cancel(turn, run, onBehalfOf(batch));
    }
    turn.editBatch(batchId).runningCancelled = true;
  }
  if (expanded === settled + running + joining || turn.full) return;
  for (const run of await turn.runs.findSome({ batchId, states: WAITING_STATES }, CANCELS_PER_TURN)) {
    cancel(turn, run, onBehalfOf(batch));
    turn.continueAt(turn.now);
  }
}

function onBehalfOf(batch: Batch): Caller {
  return { actor: SYSTEM.actor, reason: `batch ${batch.id} stopped: ${batch.stopReason}` };
}

async function waitingItems(turn: Turn, query: ItemQuery, matches: (item: BatchItem) => boolean): Promise<BatchItem[]> {
  const stored = (await turn.store.items(query)).filter((item) => !turn.items.has(item.batchId + item.index));
  const written = [...turn.items.values()].filter((item) => item.state === undefined && matches(item));
  return [...stored, ...written].sort((a, b) => a.index - b.index);
}
