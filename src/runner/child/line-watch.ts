import { monotonicMs } from '../../model/clock.js';
import type { Line } from './line.js';
import type { SeatedJob } from './seated-job.js';
import type { ThreadActivity } from './thread-activity.js';

const STALL_MS = 25;
const STALL_CPU_MS = 20;
const MAX_WAIT_MS = 1000;
const DEAF_CHECK_MS = 1000;
const DEAF_CHECKS = 5;

export interface LineListener {
  /** Whether a thread is there to take jobs. Loading and dying have bounds of their own. */
  isServing(): boolean;
  activity(): ThreadActivity | undefined;
  /** Brings the line up to date. */
  drain(): void;
  /** The jobs behind the first have waited too long. */
  stalled(): void;
  /** The thread has no job under way, and yet starts none. */
  deaf(): void;
}

/** Notices a line that does not move. It keeps no timer for an empty one. */
export class LineWatch {
  private stallTimer?: NodeJS.Timeout;
  private deafTimer?: NodeJS.Timeout;
  /** The job that was under way at the last check, and the thread's CPU time when it was first seen. */
  private seen?: { readonly job: SeatedJob; readonly cpuMs: number };

  constructor(
    private readonly line: Line,
    private readonly serial: boolean,
    private readonly listener: LineListener,
  ) {}

  /** Call it when jobs have arrived. */
  wake(): void {
    if (this.serial && !this.stallTimer) this.watchForStall();
    if (!this.deafTimer) this.watchForDeafness(0);
  }

  private watchForStall(): void {
    this.stallTimer = undefined;
    if (this.line.size < 2) {
      this.seen = undefined;
      return;
    }
    this.stallTimer = setTimeout(() => {
      this.listener.drain();
      const { first } = this.line;
      if (first && this.line.size > 1 && this.holdsUp(first)) this.listener.stalled();
      this.watchForStall();
    }, STALL_MS);
  }

  private holdsUp(first: SeatedJob): boolean {
    if (monotonicMs() - first.arrivedAt > MAX_WAIT_MS) return true;
    if (!this.line.hasStarted(first)) return false;
    const activity = this.listener.activity();
    if (this.seen?.job !== first) {
      this.seen = { job: first, cpuMs: activity?.cpuMs ?? 0 };
      return false;
    }
    // A job that only waits for a core is not slow, and more threads would make a busy machine worse.
    return !activity?.runnable || activity.cpuMs - this.seen.cpuMs >= STALL_CPU_MS;
  }

  private watchForDeafness(checks: number): void {
    const before = this.line.first;
    this.deafTimer = undefined;
    if (!before) return;
    this.deafTimer = setTimeout(() => {
      const ignored = this.line.first === before && this.listener.isServing() && !this.line.hasStarted(before);
      if (ignored && checks + 1 === DEAF_CHECKS) this.listener.deaf();
      this.watchForDeafness(ignored ? checks + 1 : 0);
    }, DEAF_CHECK_MS);
  }
}
