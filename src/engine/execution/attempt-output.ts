import { type LogChunk, type LogLine, logCost, type Progress, type Run } from '../../model/run.js';

const CHUNK_BYTES = 64 * 1024;

export type OutputTotals = Required<Pick<Run, 'logLines' | 'logBytes' | 'progressRevision'>> & Pick<Run, 'progress'>;

/**
 * One attempt's log lines and progress on their way to the store. A report and a commit may both hold a chunk, and the
 * store keeps the first, so a chunk's lines never change once it has been sent.
 */
export class AttemptOutput {
  /** Whether the store may hold a status of this attempt. */
  wasReported = false;
  private lines: LogLine[] = [];
  /** Sent, and not known to be stored. */
  private unconfirmed: LogChunk[] = [];
  private logLines: number;
  private logBytes: number;
  private latest: Progress | undefined;
  private progressRevision: number;

  constructor(
    private readonly run: Run,
    private readonly attempt: number,
  ) {
    this.logLines = run.logLines ?? 0;
    this.logBytes = run.logBytes ?? 0;
    this.latest = run.progress;
    this.progressRevision = run.progressRevision ?? 0;
  }

  get totals(): OutputTotals {
    const { logLines, logBytes, latest: progress, progressRevision } = this;
    return { logLines, logBytes, progress, progressRevision };
  }

  log(line: LogLine): void {
    this.lines.push(line);
    this.logLines++;
    this.logBytes += logCost(line.message);
  }

  progress(progress: Progress): void {
    this.latest = progress;
    this.progressRevision++;
  }

  /** Every chunk that is not known to be stored, to follow the run's event `afterSequence`. */
  send(afterSequence: number): LogChunk[] {
    const chunks = this.unconfirmed.map((chunk) => ({ ...chunk, afterSequence }));
    let start = this.logLines - this.lines.length;
    let lines: LogLine[] = [];
    let bytes = CHUNK_BYTES;
    for (const line of this.lines) {
      if (bytes >= CHUNK_BYTES) {
        lines = [];
        bytes = 0;
        chunks.push({ runId: this.run.id, start, attempt: this.attempt, afterSequence, lines });
      }
      lines.push(line);
      bytes += logCost(line.message);
      start++;
    }
    this.unconfirmed = chunks;
    this.lines = [];
    return chunks;
  }

  /** Takes what one `send` gave. More may have been sent since. */
  confirm(stored: readonly LogChunk[]): void {
    const last = stored.at(-1)?.start ?? -1;
    this.unconfirmed = this.unconfirmed.filter(({ start }) => start > last);
  }
}
