import type { RunState } from '../../../src/client/index.js';
import type { Dossier } from './dossier.js';

/** Written apart from the service's own table, so that a wrong edge there is caught. */
const NEXT: Partial<Record<RunState | 'new', readonly RunState[]>> = {
  new: ['queued'],
  queued: ['running', 'paused', 'cancelled'],
  paused: ['queued', 'cancelled'],
  running: ['running', 'queued', 'paused', 'succeeded', 'failed', 'timed_out', 'cancelled', 'interrupted'],
};

/** The trail is whole, was never rewritten, and tells each run's story from its start to its stored state. */
export function* trailFaults({ evidence, runs, histories }: Dossier): Iterable<string> {
  const { events, heads, verification } = evidence;
  for (const [index, { sequence, time }] of events.entries()) {
    const before = events[index - 1] ?? { sequence: 0, time };
    if (sequence !== before.sequence + 1) yield `event ${sequence} follows event ${before.sequence}`;
    if (time < before.time) yield `event ${sequence} is dated before the one that it follows`;
  }
  if (!verification.intact || (verification.events ?? 0) < events.length) {
    yield `audit verify, of ${events.length} events, said ${JSON.stringify(verification)}`;
  }
  for (const { sequence, hash } of heads) {
    if (events[sequence - 1]?.hash !== hash)
      yield `event ${sequence} was read during the faults, and has changed since`;
  }

  for (const runId of new Set([...runs.keys(), ...histories.keys()])) {
    let state: RunState | 'new' = 'new';
    let attempt = 0;
    for (const event of histories.get(runId) ?? []) {
      const isClaim = event.action === 'run.claim';
      const givesBack = state === 'running' && event.state !== 'running' && event.attempt === attempt - 1;
      const follows =
        NEXT[state]?.includes(event.state as RunState) && isClaim === (state === 'queued' && event.state === 'running');
      if (!follows || (event.attempt !== attempt + Number(isClaim) && !givesBack)) {
        yield `event ${event.sequence} takes run ${runId} from ${state} #${attempt} to ${event.state} #${event.attempt}`;
      }
      state = event.state as RunState;
      attempt = event.attempt;
    }
    const run = runs.get(runId);
    if (run?.state !== state || run.attempt !== attempt) {
      yield `the trail leaves run ${runId} ${state} #${attempt}, and it is stored as ${run?.state} #${run?.attempt}`;
    }
  }
}
