import type { BatchState, RunState } from '../client/records.js';

export const EXIT = {
  ok: 0,
  failed: 1,
  usage: 2,
  refused: 3,
  unavailable: 4,
  timedOut: 5,
  cancelled: 6,
  interrupted: 7,
  brokenPipe: 141,
} as const;

/** A mistake in the command line or in a file that it names. Nothing was started. */
export class UsageError extends Error {
  override readonly name = 'UsageError';
}

export function outcomeCode(state: RunState | BatchState): number {
  const codes: Partial<Record<typeof state, number>> = {
    succeeded: EXIT.ok,
    timed_out: EXIT.timedOut,
    cancelled: EXIT.cancelled,
    interrupted: EXIT.interrupted,
  };
  return codes[state] ?? EXIT.failed;
}

/** A closed pipe ends the process with `process.exitCode`, which must not claim a success that is not known yet. */
export function awaitOutcome(): void {
  process.exitCode = EXIT.brokenPipe;
}
