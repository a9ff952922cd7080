import { setTimeout as sleep } from 'node:timers/promises';

const FIRST_WAIT_MS = 50;
const LONGEST_WAIT_MS = 2000;

/** Paces the retries of one call, and knows when its time for them is spent. */
export class Outage {
  private spentMs = 0;
  private waitMs = FIRST_WAIT_MS;

  constructor(private readonly budgetMs: number) {}

  /** The server was seen to work, so the next failure begins a new outage. */
  end(): void {
    this.spentMs = 0;
    this.waitMs = FIRST_WAIT_MS;
  }

  /** Charges a failed attempt and waits before the next. Resolves to false, at once, if there is to be none. */
  async pause(attemptMs: number, signal: AbortSignal): Promise<boolean> {
    this.spentMs += attemptMs;
    if (this.spentMs >= this.budgetMs) return false;
    const waitMs = Math.min(this.waitMs * (0.5 + Math.random() / 2), this.budgetMs - this.spentMs);
    this.spentMs += waitMs;
    this.waitMs = Math.min(this.waitMs * 2, LONGEST_WAIT_MS);
    await sleep(waitMs, undefined, { signal }).catch(() => signal.throwIfAborted());
    return true;
  }
}
