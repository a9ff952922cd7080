// Not the global, which a thread watches for the timers of its task.
import { setTimeout } from 'node:timers';
import { monotonicMs } from '../model/clock.js';
import { MAX_TIMER_MS } from '../model/duration.js';

/** A timer for a moment on `monotonicMs`, however far off. It never rings early. */
export class Alarm {
  private timer: NodeJS.Timeout;

  constructor(
    private readonly at: number,
    private readonly ring: () => void,
  ) {
    this.timer = this.arm();
  }

  static after(ms: number, ring: () => void): Alarm {
    return new Alarm(monotonicMs() + ms, ring);
  }

  cancel(): void {
    clearTimeout(this.timer);
  }

  private arm(): NodeJS.Timeout {
    const delay = Math.min(Math.max(Math.ceil(this.at - monotonicMs()), 0), MAX_TIMER_MS);
    return setTimeout(() => {
      if (monotonicMs() >= this.at) this.ring();
      else this.timer = this.arm();
    }, delay);
  }
}
