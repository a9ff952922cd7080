import type { Batch, BatchState } from '../../../src/client/index.js';
import type { SentBatch } from '../evidence.js';
import { type EvidenceIndex, inputText, isFinal, policyOf } from './evidence-index.js';

const OUTCOMES = {
  succeeded: 'succeeded',
  failed: 'failed',
  timedOut: 'timed_out',
  interrupted: 'interrupted',
  cancelled: 'cancelled',
} as const;

/** Each request made one batch, each input got one outcome, and the counts and the state agree with the outcomes. */
export function* batchFaults({ evidence }: EvidenceIndex): Iterable<string> {
  const unclaimed = new Map(evidence.batches.map((batch) => [batch.id, batch]));
  for (const sent of evidence.sentBatches) {
    const [id = ''] = sent.ids;
    const batch = unclaimed.get(id);
    unclaimed.delete(id);
    if (new Set(sent.ids).size > 1) yield `${sent.requestId} was answered with different batches: ${sent.ids}`;
    if (!batch) yield `batch ${id} was acknowledged, and is not stored`;
    else for (const fault of [...resultFaults(sent), ...countFaults(sent, batch)]) yield `batch ${id} ${fault}`;
  }
  for (const { id, parentRunId } of unclaimed.values()) {
    if (!parentRunId) yield `batch ${id} is stored, and no caller was told of it`;
  }

  for (const { id, counts } of [...evidence.watchedBatches, ...evidence.batches]) {
    const { total, ...parts } = counts;
    const values = Object.values(parts);
    if (values.some((value) => value < 0) || values.reduce((sum, value) => sum + value) !== total) {
      yield `batch ${id} showed counts that do not add up: ${JSON.stringify(counts)}`;
    }
  }

  const stopped = new Set<string>();
  for (const { action, outcome, batchId, runId, task } of evidence.events) {
    if (outcome === 'ok' && (action === 'batch.stop' || action === 'batch.cancel')) stopped.add(batchId);
    // A prefetched run is claimed once its start is known, which may be after a stop that came too late for it.
    if (action === 'run.claim' && stopped.has(batchId) && !policyOf(task).idempotent)
      yield `batch ${batchId} started run ${runId} after it stopped`;
  }
}

function* resultFaults({ inputs, order, results }: SentBatch): Iterable<string> {
  const indexes = results.map(({ index }) => index);
  if (order === 'completion') indexes.sort((a, b) => a - b);
  if (`${indexes}` !== `${[...inputs.keys()]}`) {
    yield `gave ${results.length} results for ${inputs.length} inputs, and not one for each in ${order} order`;
  }
  for (const { index, input, run } of results) {
    if (inputText(input) !== inputText(inputs[index])) yield `gave item ${index} the result of another input`;
    if (!isFinal(run.state)) yield `gave item ${index} a run that was ${run.state}`;
  }
}

function* countFaults(
  { inputs, results }: SentBatch,
  { counts, state, maxFailures, stopReason }: Batch,
): Iterable<string> {
  if (counts.total !== inputs.length) yield `counts ${counts.total} items, and was sent ${inputs.length}`;
  for (const [field, outcome] of Object.entries(OUTCOMES)) {
    const counted = counts[field as keyof typeof OUTCOMES];
    const streamed = results.filter(({ run }) => run.state === outcome).length;
    if (counted !== streamed) yield `counts ${counted} items as ${outcome}, and streamed ${streamed}`;
  }
  const overBudget = counts.failed + counts.timedOut + counts.interrupted > (maxFailures ?? Infinity);
  const allowed: BatchState[] = stopReason ? ['cancelled', 'timed_out'] : [];
  if (overBudget) allowed.push('failed');
  else allowed.push(counts.succeeded === counts.total ? 'succeeded' : 'completed_with_failures');
  if (!allowed.includes(state)) yield `is ${state}, with ${JSON.stringify(counts)} and a budget of ${maxFailures}`;
}
