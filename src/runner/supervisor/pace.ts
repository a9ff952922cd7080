const SHORT_MS = 1.5;
const MIN_SAMPLES = 8;
/** One run that the scheduler or the collector held up must not outweigh the rest. */
const MAX_SAMPLE_MS = 10;

/** How long a plugin's recent runs took. */
export class Pace {
  private averageMs = 0;
  private samples = 0;

  get short(): boolean {
    return this.samples >= MIN_SAMPLES && this.averageMs <= SHORT_MS;
  }

  record(ms: number): void {
    this.samples = Math.min(this.samples + 1, 2 * MIN_SAMPLES);
    this.averageMs += (Math.min(ms, MAX_SAMPLE_MS) - this.averageMs) / this.samples;
  }

  /** It must prove itself short again. */
  forget(): void {
    this.samples = 0;
  }
}
