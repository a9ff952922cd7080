const WINDOW_MS = 60_000;
const MIN_SPAN_MS = 1000;

interface Sample {
  readonly atMs: number;
  readonly done: number;
}

/** Estimates from the pace of the last minute, since a resumed attempt does not start from zero. */
export class TimeLeft {
  private samples: Sample[] = [];

  /** `startedMs`, if the work is known to have begun from nothing then, gives an estimate at first sight. */
  constructor(startedMs?: number) {
    if (startedMs !== undefined) this.samples.push({ atMs: startedMs, done: 0 });
  }

  estimate(nowMs: number, done: number, total: number): number | undefined {
    const last = this.samples.at(-1);
    if (last && done < last.done) this.samples = [];
    if (done !== last?.done) this.samples.push({ atMs: nowMs, done });
    while (this.samples.length > 2 && (this.samples[1] as Sample).atMs < nowMs - WINDOW_MS) this.samples.shift();
    const first = this.samples[0] as Sample;
    const spanMs = nowMs - first.atMs;
    if (spanMs < MIN_SPAN_MS || done <= first.done || done >= total) return undefined;
    return ((total - done) * spanMs) / (done - first.done);
  }
}
