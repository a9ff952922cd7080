import { AsyncResource } from 'node:async_hooks';
import { monotonicMs } from '../../model/clock.js';
import type { Task } from '../../plugin/task.js';
import { Attempt } from '../attempt/attempt.js';
import { describeError } from '../attempt/describe-error.js';
import type { Scope } from '../attempt/scope.js';
import type { Claims } from '../claims.js';
import type { Outcome } from '../contract.js';
import { UNSTARTED } from '../outcomes.js';
import type { Job, SeatSetup, StopKind, ThreadReport } from '../protocol.js';
import { markStart } from '../start-marks.js';
import { exitThread } from './containment.js';
import { importPlugin } from './import-plugin.js';

type SaveAnswer = 'continue' | 'yield';

/** Runs the jobs of one plugin version in this thread: one at a time, or all at once if the task is shared. */
export class JobServer {
  /** A job starts from the end of the one before it, and must not inherit that one's async context, such as its span. */
  private readonly cleanContext = new AsyncResource('TaskwardenJob');
  private task?: Task;
  private readonly shared: boolean;
  private readonly queue: { readonly job: Job; readonly cell: number }[] = [];
  private readonly attempts = new Map<number, Attempt>();
  private readonly saves = new Map<number, (answer: SaveAnswer) => void>();

  constructor(
    private readonly setup: SeatSetup,
    private readonly claims: Claims,
    private readonly strays: Scope,
    private readonly post: (report: ThreadReport) => void,
  ) {
    this.shared = setup.isolation === 'shared';
  }

  async load(): Promise<void> {
    try {
      this.task = (await importPlugin(this.setup.code, this.strays)) as Task;
      this.post(['loaded']);
    } catch (error) {
      this.post(['unloadable', describeError(error)]);
    }
  }

  accept(jobs: readonly Job[], cells: readonly number[]): void {
    for (const [index, job] of jobs.entries()) this.queue.push({ job, cell: cells[index] as number });
    this.advance();
  }

  stop(job: number, kind: StopKind): void {
    this.attempts.get(job)?.stop(kind);
  }

  answerSave(job: number, answer: SaveAnswer): void {
    this.saves.get(job)?.(answer);
  }

  private advance(): void {
    while (this.task && (this.shared || this.attempts.size === 0)) {
      const next = this.queue.shift();
      if (!next) return;
      const { job, cell } = next;
      if (!this.claims.claim(cell, job.id)) continue;
      if (job.marked && !markStart(this.setup.seat, job.id)) this.post(['end', job.id, UNSTARTED, undefined, false]);
      else this.start(job, this.task);
    }
  }

  private start(job: Job, task: Task): void {
    const { id } = job;
    const startedAt = monotonicMs();
    if (job.timeoutMs !== undefined) this.post(['started', id, startedAt]);
    const attempt = new Attempt(job, this.setup, {
      log: (line) => this.post(['log', id, line]),
      progress: (progress) => this.post(['progress', id, progress]),
      save: (saved) =>
        new Promise((resolve) => {
          this.saves.set(id, resolve);
          this.post(['save', id, saved]);
        }),
      fault: (outcome) => (this.shared ? this.post(['fault', id, outcome]) : this.endForGood(id, outcome)),
      end: (outcome, leftovers) => {
        if (leftovers && !this.shared) this.endForGood(id, outcome);
        this.attempts.delete(id);
        this.saves.delete(id);
        // One message for each outcome: held back for company, it would be stuck behind a job that blocks the thread.
        this.post(['end', id, outcome, monotonicMs() - startedAt, false]);
        this.advance();
      },
      stray: this.strays.log,
    });
    this.attempts.set(id, attempt);
    this.cleanContext.runInAsyncScope(attempt.start, attempt, task);
  }

  private endForGood(job: number, outcome: Outcome): never {
    this.post(['end', job, outcome, undefined, true]);
    return exitThread();
  }
}
