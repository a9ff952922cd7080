import { messageOf } from '../../model/errors.js';
import type { AttemptStatus } from '../../model/reports.js';
import { type LogChunk, logWeight } from '../../model/run.js';
import type { EngineOptions } from '../options.js';
import type { AttemptOutput } from './attempt-output.js';
import type { Execution } from './execution.js';

/** How long log lines and progress wait for others to share their write. */
const DELAY_MS = 40;
/** The pause after a write to a shared store, where each is a majority write that all nodes pay for. */
const SHARED_PAUSE_MS = 250;
const RETRY_MS = 250;
const FULL_WEIGHT = 4 * 1024 * 1024;

/**
 * Stores the log lines and progress of running attempts outside the sequence of commits, so that nodes do not queue for
 * the commit lock to report them. What an attempt has left when it ends goes into the commit of its outcome, so a short
 * run costs no write here. The commit of a checkpoint or step takes the lines before it in the same way.
 */
export class Reporter {
  private readonly due = new Set<Execution>();
  private serial = 0;
  private notBefore = 0;
  private cancelTimer: (() => void) | undefined;
  private writing: Promise<void> | undefined;
  private failing = false;
  private closed = false;

  constructor(
    private readonly options: EngineOptions,
    private readonly node: string,
    private readonly reported: (statuses: readonly AttemptStatus[]) => void,
  ) {}

  add(execution: Execution): void {
    this.due.add(execution);
    this.schedule(Math.max(DELAY_MS, this.notBefore - this.options.clock.monotonicMs()));
  }

  remove(execution: Execution): void {
    this.due.delete(execution);
  }

  async close(): Promise<void> {
    this.closed = true;
    this.cancelTimer?.();
    await this.writing;
  }

  private schedule(delayMs: number): void {
    if (this.cancelTimer || this.writing || this.closed || this.due.size === 0) return;
    this.cancelTimer = this.options.clock.after(delayMs, () => {
      this.cancelTimer = undefined;
      this.writing = this.write().then((nextDelayMs) => {
        this.writing = undefined;
        this.notBefore = this.options.clock.monotonicMs() + nextDelayMs;
        this.schedule(nextDelayMs);
      });
    });
  }

  /** Resolves to the wait before the next write. */
  private async write(): Promise<number> {
    const { node } = this;
    const serial = ++this.serial;
    const sent = new Map<Execution, LogChunk[]>();
    const logs: LogChunk[] = [];
    const statuses: AttemptStatus[] = [];
    let weight = 0;
    for (const execution of this.due) {
      const { run, attempt, outcome, disowned } = execution;
      if (weight >= FULL_WEIGHT) break;
      // The lines of a prefetched run wait until its start is stored.
      if (run.state !== 'running') continue;
      this.due.delete(execution);
      if (outcome || disowned) continue;
      const output = execution.output as AttemptOutput;
      const chunks = output.send(run.sequence);
      output.wasReported = true;
      for (const chunk of chunks) {
        logs.push(chunk);
        weight += logWeight(chunk);
      }
      statuses.push({ runId: run.id, attempt, task: run.task, batchId: run.batchId, node, serial, ...output.totals });
      sent.set(execution, chunks);
    }
    if (sent.size === 0) return DELAY_MS;
    try {
      await this.options.store.report({ node, serial, logs, statuses });
    } catch (error) {
      if (!this.failing) this.options.logger.warn(`log lines and progress are held back: ${messageOf(error)}`);
      this.failing = true;
      for (const execution of sent.keys()) this.due.add(execution);
      return RETRY_MS;
    }
    this.failing = false;
    for (const [{ output }, chunks] of sent) output?.confirm(chunks);
    this.reported(statuses);
    if (weight >= FULL_WEIGHT) return 0;
    return this.options.store.exclusive ? DELAY_MS : SHARED_PAUSE_MS;
  }
}
