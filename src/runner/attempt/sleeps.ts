import { setMaxListeners } from 'node:events';
import { type Duration, parseDuration } from '../../model/duration.js';
import type { PollOptions } from '../../plugin/context.js';
import { Alarm } from '../alarm.js';
import { park } from './checkpoints.js';

/** One attempt's signal, and the sleeps and polls that it cuts short. */
export class Sleeps {
  /** Made on first use: it costs more than a short run does. */
  private controller?: AbortController;
  private reason?: Error;
  private readonly sleepers = new Map<Alarm, (reason: Error) => void>();
  private hasRejected = false;
  private closed = false;

  get signal(): AbortSignal {
    if (!this.controller) {
      this.controller = new AbortController();
      setMaxListeners(0, this.controller.signal);
      if (this.reason) this.controller.abort(this.reason);
    }
    return this.controller.signal;
  }

  get aborted(): boolean {
    return this.reason !== undefined;
  }

  /** Whether the code has had any way to learn of the abort. */
  get mayHaveHeard(): boolean {
    return this.controller !== undefined || this.hasRejected;
  }

  throwIfAborted(): void {
    if (!this.reason) return;
    this.hasRejected = true;
    throw this.reason;
  }

  abort(reason: Error): void {
    if (this.reason) return;
    this.reason = reason;
    this.hasRejected = this.sleepers.size > 0;
    for (const reject of this.sleepers.values()) reject(reason);
    this.dropSleepers();
    this.controller?.abort(reason);
  }

  /** Whatever sleeps now or later never wakes, which stops the branches that an ended attempt left behind. */
  close(): void {
    this.closed = true;
    this.dropSleepers();
  }

  sleep(duration: Duration): Promise<void> {
    if (this.closed) return park();
    return new Promise((resolve, reject) => {
      this.throwIfAborted();
      const alarm = Alarm.after(parseDuration(duration), () => {
        this.sleepers.delete(alarm);
        resolve();
      });
      this.sleepers.set(alarm, reject);
    });
  }

  async poll(check: () => unknown, { every = 1000, attempts = Infinity }: PollOptions = {}): Promise<unknown> {
    const everyMs = parseDuration(every);
    if (!(attempts >= 1)) throw new RangeError(`ctx.poll needs attempts of 1 or more, not ${attempts}`);
    if (this.closed) return park();
    this.throwIfAborted();
    for (let made = 1; ; made++) {
      const value = await check();
      if (value !== undefined && value !== null && value !== false) return value;
      if (made >= attempts) {
        throw Object.assign(new Error(`ctx.poll gave up after ${made} attempts`), { name: 'PollError' });
      }
      await this.sleep(everyMs);
    }
  }

  private dropSleepers(): void {
    for (const alarm of this.sleepers.keys()) alarm.cancel();
    this.sleepers.clear();
  }
}
