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

/** Why a run that did nothing wrong was killed. */
export function killedBecause(reason: string): RunError {
  return { name: 'KilledError', message: `The run was killed because ${reason}` };
}

export const LEASE_LAPSED = "its node's lease ran out";
