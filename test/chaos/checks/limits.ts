import { type EvidenceIndex, groupBy, inputText, isFinal, policyOf, type Span } from './evidence-index.js';

/** Concurrency and dedup held, both in what the code recorded and in what the trail says. */
export function* limitsPassed(index: EvidenceIndex): Iterable<string> {
  const { spans } = index;
  for (const [slot, group] of groupBy(spans, ({ execution }) => slotOf(execution.task, execution.input))) {
    yield* overlaps(slot, group, policyOf((group[0] as Span).execution.task).concurrency);
  }
  for (const [identity, group] of groupBy(spans, ({ execution }) => identityOf(execution.task, execution.input))) {
    yield* overlaps(identity, group, 1);
  }
  for (const [runId, group] of groupBy(spans, ({ execution }) => execution.runId))
    yield* overlaps(`run ${runId}`, group, 1);
  yield* overbooking(index);
  yield* missedJoins(index);
}

function slotOf(task: string, input: Record<string, unknown>): string {
  const { concurrencyKey } = policyOf(task);
  return concurrencyKey ? `${task} for ${input[concurrencyKey]}` : task;
}

function identityOf(task: string, input: unknown): string | undefined {
  return policyOf(task).dedup === false ? undefined : `${task} of ${inputText(input)}`;
}

function* overlaps(what: string, spans: readonly Span[], limit: number): Iterable<string> {
  let open: Span[] = [];
  for (const span of spans.toSorted((a, b) => a.from - b.from)) {
    open = [...open.filter(({ to }) => to > span.from), span];
    if (open.length <= limit) continue;
    const names = open.slice(-4).map(({ execution }) => `${execution.runId}#${execution.attempt}`);
    yield `${what} had ${open.length} executions at once, over its limit of ${limit}: ${names.join(', ')}`;
  }
}

function* overbooking({ evidence, runs }: EvidenceIndex): Iterable<string> {
  const holders = new Map<string, Set<string>>();
  for (const { sequence, task, runId, state } of evidence.events) {
    if (!state) continue;
    const slot = slotOf(task, runs.get(runId)?.input ?? {});
    const { concurrency, whenBusy = 'reject' } = policyOf(task);
    const holding = holders.get(slot) ?? new Set();
    holders.set(slot, holding);
    if (whenBusy === 'reject' ? isFinal(state) : state !== 'running' && state !== 'waiting') holding.delete(runId);
    else if (holding.add(runId).size > concurrency) yield `event ${sequence} gave ${slot} ${holding.size} runs at once`;
  }
}

/** An input may get a new run only when its last has been cancelled, alone or with its batch, or has ended with no result to keep. */
function* missedJoins({ evidence, runs }: EvidenceIndex): Iterable<string> {
  const joinable = new Map<string, string>();
  /** The unfinished runs of each batch. Its stop dooms them all at once, though their own events follow later. */
  const unfinished = new Map<string, Map<string, string>>();
  for (const { action, outcome, task, runId, batchId, state, attempt } of evidence.events) {
    if ((action === 'batch.cancel' || action === 'batch.stop') && outcome === 'ok') {
      for (const [id, identity] of unfinished.get(batchId) ?? [])
        if (joinable.get(identity) === id) joinable.delete(identity);
    }
    const identity = state && identityOf(task, runs.get(runId)?.input);
    if (!identity) continue;
    if (batchId && isFinal(state)) unfinished.get(batchId)?.delete(runId);
    else if (batchId) unfinished.set(batchId, (unfinished.get(batchId) ?? new Map()).set(runId, identity));
    const duplicate = joinable.get(identity);
    if (attempt === 0 && (action === 'run.start' || action === 'run.retry')) {
      if (duplicate) yield `run ${runId} was made while run ${duplicate} had the same input`;
      joinable.set(identity, runId);
    } else if (duplicate === runId) {
      const isKept = state === 'succeeded' && typeof policyOf(task).dedup === 'object';
      if (action === 'run.cancel' || (isFinal(state) && !isKept)) joinable.delete(identity);
    }
  }
}
