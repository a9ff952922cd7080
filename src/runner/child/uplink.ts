import type { Report } from '../protocol.js';

const MAX_BATCH = 1000;
const UNHURRIED_MS = 2;

/** The runner's end of the channel to its node. It sends reports in order, many to a message. */
export class Uplink {
  private batch: Report[] = [];
  private soon?: NodeJS.Immediate;
  private later?: NodeJS.Timeout;

  send(report: Report): void {
    this.soon ??= setImmediate(() => this.flush());
    if (this.batch.push(report) >= MAX_BATCH) this.flush();
  }

  /** For a report that more will follow at once. */
  sendUnhurried(report: Report): void {
    this.later ??= setTimeout(() => this.flush(), UNHURRIED_MS);
    if (this.batch.push(report) >= MAX_BATCH) this.flush();
  }

  /** `written` is called on failure too: the channel's closing is handled where it is heard. */
  flush(written: () => void = () => {}): void {
    clearImmediate(this.soon);
    clearTimeout(this.later);
    this.soon = this.later = undefined;
    const { batch } = this;
    this.batch = [];
    process.send?.(batch, undefined, undefined, written);
  }
}
