import { monotonicMs } from '../../model/clock.js';
import type { Line } from './line.js';
import type { SeatedJob } from './seated-job.js';

const STALL_MS = 25;
const MAX_WAIT_MS = 1000;
const DEAF_CHECK_MS = 1000;
const DEAF_CHECKS = 5;

export interface LineListener {
  /** Whether a thread is there to take jobs. Loading and dying have bounds of their own. */
  isServing(): boolean;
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
    const before = this.line.first;
    this.stallTimer = undefined;
    if (this.line.size < 2) return;
    this.stallTimer = setTimeout(() => {
      this.listener.drain();
      const { first } = this.line;
      if (first && this.line.size > 1 && this.holdsUp(first, before)) this.listener.stalled();
      this.watchForStall();
    }, STALL_MS);
  }

  private holdsUp(first: SeatedJob, before: SeatedJob | undefined): boolean {
    return (first === before && this.line.hasStarted(first)) || monotonicMs() - first.arrivedAt > MAX_WAIT_MS;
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
