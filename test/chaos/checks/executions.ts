import type { Run } from '../../../src/client/index.js';
import { type EvidenceIndex, groupBy, inputText, isLoss, policyOf } from './evidence-index.js';

/** Code ran only when a request and the task's options allowed it, and not once it was reported to have stopped. */
export function* forbiddenExecutions(index: EvidenceIndex): Iterable<string> {
  yield* unaccountedAttempts(index);
  yield* repeatedRequests(index);
  yield* afterTheEnd(index);
  yield* claimsOfHeldRuns(index);
}

function* unaccountedAttempts({ runs, executions }: EvidenceIndex): Iterable<string> {
  for (const [runId, all] of executions) {
    const run = runs.get(runId);
    for (const [index, { attempt, task, input }] of all.entries()) {
      const name = `attempt ${attempt} of run ${runId}`;
      if (all[index - 1]?.attempt === attempt) yield `${name} executed twice`;
      if (!run || attempt > run.attempt) yield `${name} executed, and the service knows of no such attempt`;
      else if (run.task !== task || inputText(run.input) !== inputText(input)) yield `${name} executed other work`;
      else if (attempt > 1 && !mayFollow(run, attempt - 1)) yield `${name} executed, which ${task} does not allow`;
    }
  }
}

function mayFollow({ task, attempts }: Run, previous: number): boolean {
  const { resumable, idempotent, retry } = policyOf(task);
  const ended = attempts.find(({ number }) => number === previous);
  // An attempt that was lost while it was only prefetched may have left no record.
  if (idempotent) return ended === undefined || isLoss(ended.error);
  if (resumable) return ended !== undefined && (!ended.error || isLoss(ended.error));
  return ended?.error !== undefined && previous < (retry?.attempts ?? 1);
}

function* repeatedRequests({ evidence, runs }: EvidenceIndex): Iterable<string> {
  for (const [requestId, answers] of groupBy(evidence.starts, (start) => start.requestId)) {
    const ids = new Set(answers.map(({ run }) => run.runId));
    if (ids.size > 1) yield `${requestId} was answered with different runs: ${[...ids].join(', ')}`;
  }
  // Without dedup every request has its own input, so this also finds a run that no caller was told of.
  const requested = evidence.runs.filter(
    ({ task, retryOf }) => policyOf(task).dedup === false && task !== 'scheduled' && !retryOf,
  );
  for (const [input, duplicates] of groupBy(requested, (run) => inputText(run.input))) {
    if (duplicates.length > 1)
      yield `one request for ${input} made the runs ${duplicates.map(({ id }) => id).join(', ')}`;
  }
  for (const [original, retries] of groupBy(runs.values(), (run) => run.retryOf)) {
    if (retries.length > 1) yield `run ${original} was retried ${retries.length} times`;
  }
}

function* afterTheEnd(index: EvidenceIndex): Iterable<string> {
  for (const { execution, to } of index.spans) {
    const name = `attempt ${execution.attempt} of run ${execution.runId}`;
    const lateMs = to - index.endReportedAt(execution.runId, execution.attempt);
    if (lateMs > 0) yield `${name} still executed ${Math.ceil(lateMs)} ms after a watcher was told that it had ended`;
  }
}

function* claimsOfHeldRuns({ evidence }: EvidenceIndex): Iterable<string> {
  const held = new Set<string>();
  for (const { action, outcome, task, runId } of evidence.events) {
    if (outcome !== 'ok') continue;
    if (action === 'task.pause') held.add(task);
    else if (action === 'task.resume') held.delete(task);
    else if (action === 'run.cancel') held.add(runId);
    // A prefetched run is claimed once its start is known, which may be after the request that came too late for it.
    else if (action !== 'run.claim' || policyOf(task).idempotent) continue;
    else if (held.has(runId)) yield `run ${runId} was claimed after it was cancelled`;
    else if (held.has(task)) yield `run ${runId} was claimed while ${task} was paused`;
  }
}
