import { type EvidenceIndex, inputText, isFinal } from './evidence-index.js';

/** Whatever was acknowledged is still there, and every run came to an end. */
export function* lostWork({ evidence, runs, executions }: EvidenceIndex): Iterable<string> {
  for (const { requestId, task, input, run } of evidence.starts) {
    const stored = runs.get(run.runId);
    if (!stored) yield `run ${run.runId} was acknowledged to ${requestId}, and is not stored`;
    else if (stored.task !== task || inputText(stored.input) !== inputText(input)) {
      yield `${requestId} was answered with run ${run.runId}, which is of other work`;
    }
  }
  for (const { id, state } of runs.values()) if (!isFinal(state)) yield `run ${id} never ended: it is ${state}`;

  const audited = new Set(evidence.events.flatMap((event) => (event.outcome === 'refused' ? [] : event.reason)));
  for (const { action, target, reason, acknowledged } of evidence.changes) {
    if (acknowledged && !audited.has(reason)) yield `${action} of ${target} was acknowledged, and is not in the trail`;
  }

  for (const [runId, attempts] of executions) {
    let confirmed = 0;
    for (const { attempt, checkpoint = 0, saved = 0 } of attempts) {
      if (checkpoint < confirmed)
        yield `attempt ${attempt} of run ${runId} began at step ${checkpoint}, after ${confirmed} was saved`;
      confirmed = Math.max(checkpoint, saved);
    }
  }
}
