import { monotonicMs } from '../model/clock.js';
import { MAX_TIMER_MS } from '../model/duration.js';

/** Elapsed time, as the engine sees it. The time of day comes from the store, with each transaction. */
export interface Clock {
  /** Milliseconds on a clock that never jumps. Leases are passed to the runners on it. */
  monotonicMs(): number;
  /** Calls back once, after about that long. Returns the way to cancel it. */
  after(ms: number, callback: () => void): () => void;
}

export const SYSTEM_CLOCK: Clock = {
  monotonicMs,
  after(ms, callback) {
    const timer = setTimeout(callback, Math.min(ms, MAX_TIMER_MS));
    return () => clearTimeout(timer);
  },
};

/** Resolves to true after that long, or to false as soon as the signal fires. */
export function sleep(clock: Clock, ms: number, signal?: AbortSignal): Promise<boolean> {
  if (signal?.aborted) return Promise.resolve(false);
  return new Promise((resolve) => {
    const end = (): void => {
      cancel();
      signal?.removeEventListener('abort', end);
      resolve(!signal?.aborted);
    };
    const cancel = clock.after(ms, end);
    signal?.addEventListener('abort', end);
  });
}

/** Waits until the work has settled either way, but no longer than that. */
export async function waitAtMost(clock: Clock, ms: number, work: Promise<unknown>): Promise<void> {
  const settled = new AbortController();
  const end = (): void => settled.abort();
  work.then(end, end);
  await sleep(clock, ms, settled.signal);
}
