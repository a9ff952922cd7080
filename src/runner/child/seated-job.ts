import { monotonicMs } from '../../model/clock.js';
import type { Alarm } from '../alarm.js';
import type { Outcome } from '../contract.js';
import type { Job } from '../protocol.js';

/** A job as its runner follows it. */
export class SeatedJob {
  readonly arrivedAt = monotonicMs();
  /** Its cell in the thread's claims, while the thread has it. */
  cell?: number;
  /** How it will end, whatever its code does from now on. */
  verdict?: Outcome;
  private alarm?: Alarm;

  constructor(readonly job: Job) {}

  /** Its timeout, and then its grace. */
  setAlarm(alarm: Alarm | undefined): void {
    this.alarm?.cancel();
    this.alarm = alarm;
  }
}

/** What to log when code ends in its own way after it was told to stop. */
export function lateEnding(verdict: Outcome, own: Outcome): string | undefined {
  if (verdict.kind !== 'cancelled' && verdict.kind !== 'timed_out') return undefined;
  const stop = verdict.kind === 'cancelled' ? 'was cancelled' : 'timed out';
  if (own.kind === 'succeeded') return `The code returned after the run ${stop}, so its result was dropped`;
  if (own.kind !== 'failed' || own.error.name === 'AbortError' || own.error.name === 'TimeoutError') return undefined;
  return `The code failed after the run ${stop}: ${own.error.name}: ${own.error.message}`;
}
