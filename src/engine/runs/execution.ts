import { monotonicMs } from '../../model/clock.js';
import { type LogLine, logCost, type Progress, type Run, type Saved } from '../../model/run.js';
import type { AttemptListener, Outcome, Plugin } from '../../runner/contract.js';
import type { Draft } from '../turn/tallies.js';
import type { Turn } from '../turn/turn.js';

const CHUNK_BYTES = 64 * 1024;

interface PendingSave {
  readonly saved: Saved;
  answer(verdict: 'continue' | 'yield'): void;
}

/** One attempt on this node, and what it has reported that is not stored yet. */
export class Execution implements AttemptListener {
  readonly startedAt = monotonicMs();
  outcome: Outcome | undefined;
  private readonly lines: LogLine[] = [];
  /** The position of `lines[0]` in the run's log. */
  private firstLine: number;
  private latestProgress: Progress | undefined;
  private readonly saves: PendingSave[] = [];

  /** @param reported Called on each report. An urgent one has code or a slot waiting for it. */
  constructor(
    readonly claimed: Run,
    readonly plugin: Plugin,
    private readonly reported: (execution: Execution, urgent: boolean) => void,
  ) {
    this.firstLine = claimed.logLines ?? 0;
  }

  get hasUnstored(): boolean {
    return this.lines.length + this.saves.length > 0 || this.latestProgress !== undefined;
  }

  log(line: LogLine): void {
    this.lines.push(line);
    this.reported(this, false);
  }

  progress(progress: Progress): void {
    this.latestProgress = progress;
    this.reported(this, false);
  }

  save(saved: Saved): Promise<'continue' | 'yield'> {
    return new Promise((answer) => {
      this.saves.push({ saved, answer });
      this.reported(this, true);
    });
  }

  end(outcome: Outcome): void {
    this.outcome = outcome;
    this.reported(this, true);
  }

  /** The fence: whether the stored run is still this attempt's to write to. */
  owns(run: Run | undefined): run is Run {
    return run?.state === 'running' && run.node === this.claimed.node && run.attempt === this.claimed.attempt;
  }

  /** Writes the log lines, progress and checkpoint. Doing so again, after a commit in doubt, repeats nothing. */
  storeReports(turn: Turn, run: Run, draining: boolean): Run {
    if (!this.hasUnstored) return run;
    const patch: Partial<Draft<Run>> = {};
    const { latestProgress: progress } = this;
    const lineCount = this.lines.length;
    const saveCount = this.saves.length;
    if (lineCount > 0) Object.assign(patch, this.storeLines(turn, run));
    if (progress) Object.assign(patch, { progress, progressRevision: turn.head.commit });
    if (saveCount > 0) patch.saved = this.saves[saveCount - 1]?.saved;
    const verdict = run.stop?.kind === 'pause' || (draining && run.resumable) ? 'yield' : 'continue';
    turn.afterCommit(() => {
      this.firstLine += this.lines.splice(0, lineCount).length;
      if (this.latestProgress === progress) this.latestProgress = undefined;
      for (const save of this.saves.splice(0, saveCount)) save.answer(verdict);
    });
    return turn.amend(run, patch);
  }

  /** Drops the reports of an attempt that has lost its run. No save is confirmed: its code must not go on. */
  discardReports(): void {
    this.lines.length = 0;
    this.latestProgress = undefined;
    for (const save of this.saves.splice(0)) save.answer('yield');
  }

  private storeLines(turn: Turn, run: Run): Pick<Run, 'logLines' | 'logBytes'> {
    let { logLines = 0, logBytes = 0 } = run;
    let chunk: LogLine[] = [];
    let chunkBytes = CHUNK_BYTES;
    for (const line of this.lines.slice(logLines - this.firstLine)) {
      if (chunkBytes >= CHUNK_BYTES) {
        chunk = [];
        chunkBytes = 0;
        const afterSequence = turn.head.lastEvent.sequence;
        turn.logs.push({ runId: run.id, start: logLines, attempt: run.attempt, afterSequence, lines: chunk });
      }
      const cost = logCost(line.message);
      chunk.push(line);
      chunkBytes += cost;
      logBytes += cost;
      logLines++;
      turn.weight += cost;
    }
    return { logLines, logBytes };
  }
}
