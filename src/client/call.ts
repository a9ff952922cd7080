import type { TaskwardenError } from './error.js';
import type { CallOptions } from './requests.js';
import { RefusedStream, UNREACHABLE } from './status.js';

const FIRST_WAIT_MS = 50;
const LONGEST_WAIT_MS = 2000;
/** A call that the server held open for this long had reached a working server. */
const HEALTHY_MS = 10_000;

/**
 * What all attempts of a call share: whether it has been aborted, and how much of its time for retries is spent. It has
 * no AbortController, since making one and listening to it would be a large part of the cost of a call.
 */
export class Call {
  aborted = false;
  reason: unknown;
  /** Stops the one thing that the call is doing now. */
  onAbort?: () => void;
  private spentMs = 0;
  private waitMs = FIRST_WAIT_MS;
  private wasRefused = false;

  /** @param held Whether the server holds the call open while all is well. */
  constructor(
    readonly options: CallOptions,
    private readonly retryForMs: number,
    private readonly held: boolean,
  ) {}

  abort(reason: unknown): void {
    if (this.aborted) return;
    this.aborted = true;
    this.reason = reason;
    this.onAbort?.();
  }

  /** Makes the call a listener for its caller's signal. */
  handleEvent(): void {
    this.abort(this.options.signal?.reason);
  }

  throwIfAborted(): void {
    if (this.aborted) throw this.reason;
  }

  /** Settles as `promise` does, unless the call is aborted first. */
  unlessAborted<T>(promise: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      promise.then(resolve, reject);
      this.onAbort = () => reject(this.reason);
      this.throwIfAborted();
    });
  }

  /** The server was seen to work, so the next failure begins a new outage. */
  endOutage(): void {
    this.spentMs = 0;
    this.waitMs = FIRST_WAIT_MS;
    this.wasRefused = false;
  }

  /** Charges a failed attempt and waits before the next. Resolves to false, at once, if there is to be none. */
  async mayRetry(error: TaskwardenError, attemptMs: number): Promise<boolean> {
    // A call that crossed the retirement of its connection has met no outage.
    if (error.cause instanceof RefusedStream && !this.wasRefused) {
      this.wasRefused = true;
      return true;
    }
    // Nor is the time for which the server held a call open part of one.
    if (!this.held || error.reason === UNREACHABLE) this.spentMs += attemptMs;
    else if (attemptMs > HEALTHY_MS) this.endOutage();
    if (this.spentMs >= this.retryForMs) return false;
    const waitMs = Math.min(this.waitMs * (0.5 + Math.random() / 2), this.retryForMs - this.spentMs);
    this.spentMs += waitMs;
    this.waitMs = Math.min(this.waitMs * 2, LONGEST_WAIT_MS);
    let timer: NodeJS.Timeout | undefined;
    const waited = new Promise((resolve) => {
      timer = setTimeout(resolve, waitMs);
    });
    await this.unlessAborted(waited).finally(() => clearTimeout(timer));
    return true;
  }
}
