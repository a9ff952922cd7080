import { setTimeout } from 'node:timers';
import { clip } from '../../model/json.js';
import { type LogLine, logCost, type Progress } from '../../model/run.js';
import { Allowance } from './allowance.js';
import type { Mask } from './mask.js';
import type { Level } from './scope.js';

const MAX_LINE_LENGTH = 65_536;
const PROGRESS_INTERVAL_MS = 100;
const PROGRESS_BURST = 5;

export interface OutputSink {
  log(line: LogLine): void;
  progress(progress: Progress): void;
}

/** One attempt's log and progress: masked, bounded and sent at once, since the code may be killed at any moment. */
export class Output {
  private readonly allowance = new Allowance(PROGRESS_BURST, PROGRESS_INTERVAL_MS);
  private held?: Progress;
  private timer?: NodeJS.Timeout;

  constructor(
    private readonly sink: OutputSink,
    private readonly mask: Mask,
    private readonly limitBytes: number,
    private spentBytes: number,
  ) {}

  log(level: Level, text: string): void {
    if (this.spentBytes > this.limitBytes) return;
    const message = clip(this.mask(text), MAX_LINE_LENGTH);
    this.spentBytes += logCost(message);
    if (this.spentBytes <= this.limitBytes) {
      this.sink.log({ at: Date.now(), level, message });
      return;
    }
    const marker = `The log is cut here: it reached the limit of ${this.limitBytes} bytes a run`;
    this.sink.log({ at: Date.now(), level: 'warn', message: marker });
  }

  progress(done: number, total?: number, message?: string): void {
    if (!isCount(done) || (total !== undefined && !isCount(total))) {
      throw new TypeError(`ctx.progress takes numbers from 0 up, not ${String(done)} and ${String(total)}`);
    }
    this.held = { done, total, message };
    if (this.allowance.take()) this.flush();
    else this.timer ??= setTimeout(() => this.flush(), PROGRESS_INTERVAL_MS);
  }

  flush(): void {
    if (!this.held) return;
    const { done, total, message } = this.held;
    clearTimeout(this.timer);
    this.timer = this.held = undefined;
    this.sink.progress({
      done,
      ...(total !== undefined && { total }),
      ...(message !== undefined && { message: clip(this.mask(String(message)), 1000) }),
    });
  }
}

function isCount(value: number): boolean {
  return Number.isFinite(value) && value >= 0;
}
