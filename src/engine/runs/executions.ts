import { monotonicMs } from '../../model/clock.js';
import type { JsonObject } from '../../model/json.js';
import type { Run } from '../../model/run.js';
import { secretTexts } from '../../model/secrets.js';
import type { Plugin } from '../../runner/contract.js';
import type { Commit } from '../../store/store.js';
import type { EngineOptions } from '../options.js';
import type { Turn } from '../turn/turn.js';
import { Execution } from './execution.js';
import { settle } from './settling.js';

/** How long log lines and progress may wait for a commit to share. */
const REPORT_DELAY_MS = 40;

/** The attempts on this node: starts them, passes stops to them, and stores what they report. */
export class Executions {
  /** Resumable runs stop at their next checkpoint. */
  draining = false;
  private readonly byRun = new Map<string, Execution>();
  private readonly loads = new Map<string, number>();
  private readonly reported = new Set<Execution>();
  private reportTimer: NodeJS.Timeout | undefined;
  private leaseDeadline = Number.POSITIVE_INFINITY;
  private onEmpty: (() => void) | undefined;
  private emptied: Promise<void> | undefined;

  constructor(
    private readonly options: EngineOptions,
    private readonly wake: () => void,
  ) {}

  get size(): number {
    return this.byRun.size;
  }

  /** The attempts of a task whose code has not stopped. */
  load(task: string): number {
    return this.loads.get(task) ?? 0;
  }

  isLive(runId: string): boolean {
    const execution = this.byRun.get(runId);
    return execution !== undefined && execution.outcome === undefined;
  }

  /** Resolves when every attempt's outcome is stored. */
  untilEmpty(): Promise<void> {
    if (this.size === 0) return Promise.resolve();
    this.emptied ??= new Promise((resolve) => {
      this.onEmpty = resolve;
    });
    return this.emptied;
  }

  leaseUntil(deadline: number): void {
    this.leaseDeadline = deadline;
    this.options.runners.leaseUntil(deadline);
  }

  start(run: Run, plugin: Plugin, alone: boolean): void {
    const execution = new Execution(run, plugin, this.onReport);
    this.byRun.set(run.id, execution);
    this.loads.set(run.task, this.load(run.task) + 1);
    // The node may have been frozen since it claimed the run, and another may have taken over.
    if (this.draining || execution.startedAt >= this.leaseDeadline) {
      execution.end({ kind: 'unstarted' });
      return;
    }
    const { secretInput } = run;
    const assignment = {
      plugin,
      runId: run.id,
      attempt: run.attempt,
      input: secretInput ?? run.input,
      secrets: secretInput ? secretTexts(JSON.parse(secretInput) as JsonObject, JSON.parse(run.input)) : undefined,
      saved: run.saved,
      timeoutMs: run.timeoutMs ?? plugin.spec.timeoutMs,
      logBytes: run.logBytes ?? 0,
      alone,
      trace: run.trace,
    };
    this.options.runners.start(assignment, execution);
    const waitingSince = run.attempts?.at(-1)?.finishedAt ?? run.createdAt;
    this.options.observer?.attemptStarted(run, (run.attemptStartedAt ?? waitingSince) - waitingSince);
  }

  async storeReports(turn: Turn): Promise<void> {
    if (this.reported.size === 0) return;
    const executions = [...this.reported];
    await turn.runs.load(executions.map(({ claimed }) => claimed.id));
    for (const execution of executions) {
      if (turn.full) break;
      if (turn.holdsUp) await turn.giveWay();
      const { outcome, claimed, plugin } = execution;
      const stored = turn.runs.peek(claimed.id);
      let run: Run | undefined;
      if (execution.owns(stored)) {
        run = execution.storeReports(turn, stored, this.draining);
        if (outcome) run = settle(turn, run, outcome, plugin.spec.keepMs !== undefined);
      } else {
        turn.afterCommit(() => this.disown(execution, turn.afterFailure));
      }
      turn.afterCommit(() => {
        if (outcome) this.remove(execution, run);
        else if (!execution.hasUnstored && !execution.outcome) this.reported.delete(execution);
      });
    }
  }

  /** Passes on the cancels that this node committed itself. */
  deliverCancels(commit: Commit): void {
    for (const run of commit.changedRuns) {
      if (run.stop?.kind === 'cancel') this.cancel(run);
    }
  }

  /** Compares what the store says this node runs with what it does run. */
  async reconcile(turn: Turn): Promise<void> {
    for (const run of await turn.runs.findAll({ states: ['running'], node: turn.node })) {
      // The claim landed although its commit seemed to fail, so the attempt was never started.
      if (!this.byRun.get(run.id)?.owns(run)) settle(turn, run, { kind: 'unstarted' });
      else if (run.stop?.kind === 'cancel') turn.afterCommit(() => this.cancel(run));
    }
  }

  close(): void {
    clearTimeout(this.reportTimer);
  }

  private readonly onReport = (execution: Execution, urgent: boolean): void => {
    this.reported.add(execution);
    const { task } = execution.claimed;
    if (execution.outcome) this.loads.set(task, this.load(task) - 1);
    if (urgent) this.wake();
    else {
      this.reportTimer ??= setTimeout(() => {
        this.reportTimer = undefined;
        this.wake();
      }, REPORT_DELAY_MS);
    }
  };

  private cancel(run: Run): void {
    const execution = this.byRun.get(run.id);
    if (execution?.owns(run) && !execution.outcome) this.options.runners.cancel(run.id);
  }

  private disown(execution: Execution, perhapsStored: boolean): void {
    const { claimed, outcome } = execution;
    execution.discardReports();
    if (!outcome) this.options.runners.cancel(claimed.id);
    else if (!perhapsStored) {
      const facts = { runId: claimed.id, attempt: claimed.attempt, outcome: outcome.kind };
      this.options.logger.warn(facts, 'another node took this run over, so its outcome here is not stored');
    }
  }

  private remove(execution: Execution, stored: Run | undefined): void {
    const { claimed, outcome } = execution;
    this.reported.delete(execution);
    if (this.byRun.get(claimed.id) === execution) this.byRun.delete(claimed.id);
    if (stored && outcome?.kind !== 'unstarted') {
      this.options.observer?.attemptEnded(stored, monotonicMs() - execution.startedAt);
    }
    if (this.size === 0) this.onEmpty?.();
  }
}
