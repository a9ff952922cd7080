import { formatDuration } from '../model/duration.js';
import type { RunError } from '../model/run.js';
import type { Outcome } from './contract.js';

export const CANCELLED: Outcome = { kind: 'cancelled' };
export const UNSTARTED: Outcome = { kind: 'unstarted' };

export const OUT_OF_MEMORY: RunError = {
  name: 'OutOfMemoryError',
  message:
    "The task ran out of memory: its heap reached the limit. Hold less at once, or set the task's memoryMb higher",
};

export function timedOut(timeoutMs: number): Outcome {
  const message = `The run passed its timeout of ${formatDuration(timeoutMs)}`;
  return { kind: 'timed_out', error: { name: 'TimeoutError', message } };
}

export function failed(error: RunError): Outcome {
  return { kind: 'failed', error, final: false };
}

export function crashed(message: string): Outcome {
  return { kind: 'crashed', error: { name: 'CrashError', message } };
}

/** The outcome of a run that did nothing wrong. */
export function killedBecause(reason: string): Outcome {
  return { kind: 'lost', error: { name: 'KilledError', message: `The run was killed because ${reason}` } };
}

export function loadFailed(why: string, cause?: RunError): Outcome {
  return failed({ name: 'LoadError', message: `The plugin did not load in its thread: ${why}`, cause });
}

/** A failure that ended several runs at once cannot be pinned on one of them, so it is a crash for each. */
export function sharedAmong(running: number, outcome: Outcome, place: 'thread' | 'process'): Outcome {
  if (outcome.kind !== 'failed' || running <= 1) return outcome;
  return crashed(`The ${place} that ${running} runs shared died: ${outcome.error.message}`);
}
