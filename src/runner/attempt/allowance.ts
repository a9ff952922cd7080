import { monotonicMs } from '../../model/clock.js';

/** Allows a burst of events, and then one for each interval. */
export class Allowance {
  private spentUntil = 0;

  constructor(
    private readonly burst: number,
    private readonly intervalMs: number,
  ) {}

  take(): boolean {
    const now = monotonicMs();
    if (this.spentUntil - now > (this.burst - 1) * this.intervalMs) return false;
    this.spentUntil = Math.max(this.spentUntil, now) + this.intervalMs;
    return true;
  }
}
