import { type Batch, type BatchItem, type CheckedInput, unpackInputs } from '../../model/batch.js';
import type { Run, RunError } from '../../model/run.js';
import type { StoreReader } from '../../store/store.js';
import type { BatchResult, ResultsRequest } from '../contract.js';
import { notFound } from '../not-found.js';
import { getBatch } from '../reading/listings.js';
import type { ReadableRuns } from '../transaction/readable-runs.js';
import type { Step } from './feed.js';
import { formatCursor, loadRunsOf, parseCursor } from './history.js';

const PAGE_ITEMS = 500;
const CURSOR_KINDS = { input: 'i', completion: 'c' } as const;

/** The number of results that a cursor has passed. */
export function resultsPosition({ order, cursor }: ResultsRequest): number {
  return cursor ? (parseCursor(CURSOR_KINDS[order], cursor, 1)[0] ?? 0) : 0;
}

/**
 * The results from a position on, in either order. The items that a stopped batch never expanded come last in both.
 * With `readable`, an item whose run is damaged is given with its state alone. Without it, the read rejects.
 */
export async function readResults(
  store: StoreReader,
  { batchId, order, unsuccessfulOnly }: ResultsRequest,
  from: number,
  readable?: ReadableRuns,
): Promise<Step<BatchResult, number>> {
  const batch = await getBatch(store, batchId);
  const ended = batch.state !== 'running';
  if (ended && from >= batch.total) return { items: [], next: from, status: 'end' };
  let chunk: { start: number; inputs: readonly CheckedInput[] } = { start: 0, inputs: [] };
  const inputOf = async (index: number): Promise<string> => {
    if (!chunk.inputs[index - chunk.start]) {
      const stored = await store.chunk(batchId, index);
      if (!stored) throw notFound('batch', batchId);
      chunk = { start: stored.start, inputs: unpackInputs(stored) };
    }
    return (chunk.inputs[index - chunk.start] as CheckedInput).input;
  };

  let outcomes: BatchItem[];
  if (ended && from >= batch.expanded) {
    await inputOf(from);
    const end = chunk.start + chunk.inputs.length;
    outcomes = Array.from({ length: end - from }, (_, offset) => ({
      batchId,
      index: from + offset,
      state: 'cancelled',
    }));
  } else {
    const by = order === 'input' ? 'index' : 'position';
    outcomes = await store.items({ by, batchId, from, limit: PAGE_ITEMS });
    const gap = outcomes.findIndex((item, offset) => item.state === undefined || item[by] !== from + offset);
    if (gap >= 0) outcomes.length = gap;
  }

  const isWanted = (item: BatchItem): boolean => !unsuccessfulOnly || item.state !== 'succeeded';
  const { entries, runs } = await loadRunsOf(readable ?? store, outcomes, (item) =>
    isWanted(item) ? item.runId : undefined,
  );
  const items: BatchResult[] = [];
  let next = from;
  for (const item of entries) {
    if (isWanted(item)) {
      const run = runs.get(item.runId ?? '');
      // The item can be readable a moment before its run is, while their commit is being copied.
      if (item.runId && (run ? run.state !== item.state : batch.settled <= (item.position ?? 0))) break;
      const shown = run ?? standIn(batch, item, await inputOf(item.index), whyNoRun(batch, item, readable));
      items.push({ index: item.index, run: shown, cursor: formatCursor(CURSOR_KINDS[order], next + 1) });
    }
    next++;
  }
  return { items, next, status: next > from ? 'more' : 'idle' };
}

function whyNoRun(batch: Batch, { runId }: BatchItem, readable: ReadableRuns | undefined): RunError {
  if (!runId) return { name: 'Cancelled', message: `the batch stopped first: ${batch.stopReason}` };
  if (readable?.damaged.has(runId)) return { name: 'InternalError', message: 'the record of its run cannot be read' };
  return { name: 'Expired', message: 'its run has passed the retention period' };
}

function standIn(batch: Batch, { runId, state = 'cancelled' }: BatchItem, input: string, error: RunError): Run {
  return {
    id: runId ?? '',
    task: batch.task,
    state,
    revision: 0,
    sequence: 0,
    input,
    error,
    actor: batch.actor,
    version: '',
    priority: 0,
    createdAt: batch.createdAt,
    finishedAt: batch.finishedAt ?? batch.activeAt,
    attempt: 0,
    rank: '',
    batchId: batch.id,
  };
}
