import type { Run } from '../../model/run.js';
import type { WaitOutcome } from '../../model/waits.js';
import type { StoreReader } from '../../store/store.js';
import type { Clock } from '../clock.js';
import { settledWaitIn } from '../runs/saved-steps.js';

/** Passes on to one attempt's code the waits that end while it executes, and says when it should park. */
export class AttemptWaits {
  /** How far the run's steps have been read, and how many of those were waits. */
  private steps: number;
  private settledWaits: number;
  /** Those that have ended and that the code has not been told of, in the order in which they ended. */
  private readonly ended = new Map<string, WaitOutcome>();
  private readonly listeners = new Map<string, (outcome: WaitOutcome) => void>();
  private endIdle: ((reply: 'park' | 'stay') => void) | undefined;

  /** @param run As it was claimed. */
  constructor(run: Run) {
    this.steps = run.savedSteps ?? 0;
    this.settledWaits = run.settledWaits ?? 0;
  }

  isBehind(run: Run): boolean {
    return (run.settledWaits ?? 0) > this.settledWaits;
  }

  hasEnded(name: string): boolean {
    return this.ended.has(name);
  }

  /** Reads the waits that have ended in the commits so far. */
  async catchUp(store: StoreReader, run: Run): Promise<void> {
    if (!this.isBehind(run) || run.savedKey === undefined) return;
    const { steps } = await store.saved(run.savedKey, this.steps);
    this.steps += steps.length;
    for (const [name, , wait] of steps.map(settledWaitIn).filter(isDefined)) {
      this.settledWaits++;
      this.ended.set(name, wait.error ? { error: wait.error } : { value: wait.value });
    }
    this.deliver();
  }

  outcomeOf(name: string): Promise<WaitOutcome> {
    // Waits that were asked about together are then answered in the order in which they ended.
    queueMicrotask(() => this.deliver());
    return new Promise((resolve) => this.listeners.set(name, resolve));
  }

  /** Lets the code keep its thread for that long, in case one of these waits ends. */
  idle(names: readonly string[], holdMs: number, clock: Clock): Promise<'park' | 'stay'> {
    this.endIdle?.('stay');
    if (names.some((name) => this.ended.has(name) || !this.listeners.has(name))) return Promise.resolve('stay');
    if (holdMs === 0) return Promise.resolve('park');
    return new Promise((resolve) => {
      const cancelTimer = clock.after(holdMs, () => this.park());
      this.endIdle = (reply) => {
        cancelTimer();
        this.endIdle = undefined;
        resolve(reply);
      };
    });
  }

  /** Does nothing unless the code is idle. */
  park(): void {
    this.endIdle?.('park');
  }

  private deliver(): void {
    for (const [name, outcome] of this.ended) {
      const listener = this.listeners.get(name);
      if (!listener) continue;
      this.listeners.delete(name);
      this.ended.delete(name);
      listener(outcome);
      queueMicrotask(() => this.endIdle?.('stay'));
    }
  }
}

function isDefined<T>(value: T | undefined): value is T {
  return value !== undefined;
}
