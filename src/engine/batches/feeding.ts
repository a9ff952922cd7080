import { type Batch, type InputChunk, unpackInputs } from '../../model/batch.js';
import type { Caller } from '../../model/caller.js';
import { isFinal } from '../../model/run.js';
import type { TaskSpec } from '../../model/task-spec.js';
import { auditJoin, createRun, findTwin } from '../runs/admission.js';
import { type Candidate, candidateOf } from '../runs/candidate.js';
import type { Turn } from '../turn/turn.js';
import { recordItem, reviewBatch } from './outcomes.js';

/** The fewest items to feed at a time. So many of a new batch become runs at once, and show in its task's queue. */
const SLICE = 200;
/** Bounds the items that one run's end has to settle. */
const MAX_JOINING = 2000;

/** Turns a task's batch items into runs, in the batches' order, until `room` of them stand ready. */
export async function feedBatches(turn: Turn, spec: TaskSpec, room: number): Promise<void> {
  const batches = turn.batches(spec.name);
  if (spec.order === 'lifo') batches.reverse();
  let wanted = Math.max(room, 1);
  for (const { id } of batches) {
    const current = (): Batch => turn.batch(id) as Batch;
    const canFeed = (): boolean => {
      const batch = current();
      return !batch.stopping && batch.expanded < batch.total && batch.joining < MAX_JOINING;
    };
    const isShort = (): boolean => current().ready < wanted || current().expanded < SLICE;
    if (canFeed() && isShort()) {
      const end = current().expanded + Math.max(wanted - current().ready, SLICE);
      do await feedChunk(turn, spec, id, end);
      while (canFeed() && current().expanded < end && !turn.full);
      // Items that joined other runs, or wait for approval, left the ready queue short.
      if (canFeed() && isShort()) turn.continueAt(turn.now);
    }
    wanted -= current().ready;
    if (turn.full) return;
  }
}

async function feedChunk(turn: Turn, spec: TaskSpec, batchId: string, end: number): Promise<void> {
  const batch = turn.editBatch(batchId);
  const chunk = await chunkAt(turn, batchId, batch.expanded);
  const candidates = unpackInputs(chunk)
    .slice(batch.expanded - chunk.start, end - chunk.start)
    .map((checked) => candidateOf(spec, checked));
  if (spec.dedup) {
    const identities = candidates.map(({ identity }) => identity);
    const batchKeys = identities.map((identity) => batchId + identity);
    await Promise.all([turn.runs.loadKeys('dedupKey', identities), turn.runs.loadKeys('batchKey', batchKeys)]);
  }
  turn.editTask(spec.name).pendingItems -= candidates.length;
  for (const candidate of candidates) {
    if (turn.holdsUp) await turn.giveWay();
    feedItem(turn, chunk.caller, batchId, batch.expanded++, candidate);
  }
  await reviewBatch(turn, batchId);
}

function feedItem(turn: Turn, caller: Caller, batchId: string, index: number, candidate: Candidate): void {
  const batch = turn.editBatch(batchId);
  const action = 'run.start';
  const batchKey = candidate.dedupKey && batchId + candidate.dedupKey;
  const twin = batchKey && (turn.runs.withKey('batchKey', batchKey)[0] ?? findTwin(turn, candidate));
  if (!twin) {
    createRun(turn, caller, candidate, {
      action,
      timeoutMs: batch.itemTimeoutMs,
      batchId,
      batchIndex: index,
      batchKey,
    });
    return;
  }
  if (isFinal(twin.state)) {
    recordItem(turn, batchId, index, twin.id, twin.state);
  } else {
    batch.joining++;
    turn.writeItem({ batchId, index, runId: twin.id });
    if (!twin.joined) turn.amend(twin, { joined: true });
  }
  auditJoin(turn, caller, twin, { action, detail: `item ${index} joined an identical input`, batchId });
}

async function chunkAt(turn: Turn, batchId: string, index: number): Promise<InputChunk> {
  const chunk =
    turn.chunks.findLast((each) => each.batchId === batchId && each.start <= index) ??
    (await turn.store.chunk(batchId, index));
  if (!chunk) throw new Error(`batch ${batchId} has no input ${index}`);
  return chunk;
}
