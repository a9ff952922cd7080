import type { AttemptStatus } from '../../model/reports.js';
import { isPrefetched, type Run } from '../../model/run.js';
import type { Assignment } from '../../runner/contract.js';
import type { Files } from '../files/files.js';
import type { EngineOptions } from '../options.js';
import { settle } from '../runs/settling.js';
import type { Quarantine } from '../transaction/quarantine.js';
import type { Transaction } from '../transaction/transaction.js';
import { Execution, type ExecutionEvents } from './execution.js';
import { answerCall, recordDefect, recordLines, recordOutcome, recordStart } from './recording.js';
import { Reporter } from './reporter.js';
import type { Placement, Threads } from './threads.js';

/** A prefetched run that has waited this long goes back to the queue, where another node or run can overtake it. */
const PREFETCH_PATIENCE_MS = 500;
const NO_LABELS = {};

export interface ExecutionsHost {
  readonly node: string;
  readonly threads: Threads;
  readonly quarantine: Quarantine;
  readonly files: Files;
  wake(): void;
  reported(statuses: readonly AttemptStatus[]): void;
}

/** The attempts on this node: starts them, passes stops to them, and stores what they report. */
export class Executions implements ExecutionEvents {
  private draining = false;
  private readonly byRun = new Map<string, Execution>();
  private readonly pending = new Set<Execution>();
  private readonly reporter: Reporter;
  private cancelRecall: (() => void) | undefined;
  private onEmpty: (() => void)[] = [];

  constructor(
    private readonly options: EngineOptions,
    private readonly host: ExecutionsHost,
  ) {
    this.reporter = new Reporter(options, host.node, host.reported);
  }

  get size(): number {
    return this.byRun.size;
  }

  /** Whether code of this run may still be executing here. */
  isLive(runId: string): boolean {
    const execution = this.byRun.get(runId);
    return execution !== undefined && execution.outcome === undefined;
  }

  /** Resolves when every attempt's outcome is stored. */
  untilEmpty(): Promise<void> {
    return new Promise((resolve) => (this.size === 0 ? resolve() : this.onEmpty.push(resolve)));
  }

  start(run: Run, placement: Placement, given: Pick<Assignment, 'input' | 'secrets' | 'saved'>): void {
    const { runners, clock, observer } = this.options;
    const { plugin, alone, prefetched } = placement;
    const execution = new Execution(run, placement, clock.monotonicMs(), this, this.host.files);
    this.byRun.set(run.id, execution);
    const threads = this.host.threads.occupy(placement);
    if (this.draining) {
      execution.end({ kind: 'unstarted' });
      return;
    }
    const assignment: Assignment = {
      plugin,
      runId: run.id,
      attempt: execution.attempt,
      input: given.input,
      secrets: given.secrets,
      saved: given.saved,
      facts: { task: run.task, actor: run.actor, reason: run.reason, labels: run.labels ?? NO_LABELS },
      timeoutMs: run.timeoutMs ?? plugin.spec.timeoutMs,
      logBytes: run.logBytes ?? 0,
      trace: run.trace,
      alone,
      threads,
      prefetched,
    };
    runners.start(assignment, execution);
    if (prefetched) this.recallOverdueLater();
    else observer?.attemptStarted(run, waitedMs(run));
  }

  needsCommit(execution: Execution): void {
    this.pending.add(execution);
    this.host.wake();
  }

  hasOutput(execution: Execution): void {
    this.reporter.add(execution);
  }

  ended(execution: Execution): void {
    const kind = execution.outcome?.kind;
    if (execution.output) this.reporter.remove(execution);
    this.host.threads.release(execution.placement, kind === 'succeeded' || kind === 'failed');
  }

  /** Stores the starts, calls and outcomes that have come in, in the order in which they did. */
  async record(tx: Transaction): Promise<void> {
    const executions = [...this.pending];
    await tx.runs.load(executions.map(({ run }) => run.id));
    for (const execution of executions) {
      if (tx.isFull) break;
      if (tx.shouldYield()) await tx.yield();
      const { id, task } = execution.run;
      if (!tx.focusOn(task, id)) continue;
      const stored = tx.runs.peek(id);
      if (!execution.owns(stored)) {
        tx.afterCommit(() => this.disown(execution, tx.afterFailure));
        continue;
      }
      const { hasStarted, outcome, calls } = execution;
      const defect = this.host.quarantine.runs.get(id)?.error;
      let run = defect ? stored : recordStart(tx, execution, stored);
      if (!defect && execution.isBehind(run)) await execution.waits.catchUp(tx.store, run);
      const { sequence } = run;
      let answered = 0;
      for (const call of defect ? [] : [...calls]) {
        // A replay meets steps and waits in their stored order, so the code must hear of them in that order now.
        if ((answered > 0 && tx.isFull) || (call.name === 'save' && execution.isBehind(run))) break;
        const { options, draining } = this;
        await answerCall({ tx, options, execution, run, serial: call.serial, draining }, call);
        run = tx.runs.peek(id) as Run;
        answered++;
      }
      const settles = outcome !== undefined && (defect !== undefined || answered === calls.length);
      if (settles) run = defect ? recordDefect(tx, execution, run, defect) : recordOutcome(tx, execution, run);
      // Work that is saved is never done again, so its lines must not be lost with the node.
      else if (answered > 0) recordLines(tx, execution, sequence);
      tx.afterCommit(() => {
        if (hasStarted && isPrefetched(stored)) this.options.observer?.attemptStarted(run, waitedMs(run));
        if (settles) return this.remove(execution, run);
        execution.run = tx.runs.peek(id) ?? run;
        if (defect) this.options.runners.cancel(id);
        else this.passOnStop(execution);
        const isUpToDate =
          (defect || (calls.length === 0 && !execution.isBehind(execution.run))) &&
          !execution.outcome &&
          hasStarted === execution.hasStarted;
        if (isUpToDate) this.pending.delete(execution);
        else this.host.wake();
      });
    }
  }

  /** Compares what this node executes with what the store says of its runs, and passes on the stops. */
  async reconcile(tx: Transaction): Promise<void> {
    const { runs } = await tx.runs.onNode(tx.node);
    // A record that cannot be read does not say that its run was taken away.
    const owned = new Set([...tx.quarantine.readable.damaged].map((id) => this.byRun.get(id)));
    for (const run of runs) {
      const execution = this.byRun.get(run.id);
      // The claim landed although its commit seemed to fail, so the attempt was never started.
      if (!execution?.owns(run)) settle(tx, run, { kind: 'unstarted' });
      else owned.add(execution);
    }
    const taken = [...this.byRun.values()].filter((execution) => !owned.has(execution) && !execution.outcome);
    tx.afterCommit(() => {
      for (const execution of taken) this.disown(execution, false);
    });
    this.passOnStopsAfter(tx, new Map(runs.map((run) => [run.id, run])));
  }

  /** Once the transaction is committed, passes on the stops that it or `stored` holds for this node's attempts. */
  passOnStopsAfter(tx: Transaction, stored?: ReadonlyMap<string, Run>): void {
    tx.afterCommit(() => {
      for (const [id, execution] of this.byRun) {
        const run = tx.runs.written.get(id) ?? stored?.get(id) ?? execution.run;
        if (!execution.owns(run)) continue;
        execution.run = run;
        const isHeldBack = tx.task(run.task).paused || (run.batchId !== undefined && tx.batch(run.batchId)?.stopping);
        if (isHeldBack) this.recall(execution);
        if (execution.isBehind(run)) this.needsCommit(execution);
        this.passOnStop(execution);
      }
    });
  }

  /** From here on nothing starts, and resumable runs stop at their next checkpoint. */
  drain(): void {
    this.draining = true;
    for (const execution of this.byRun.values()) this.recall(execution);
    this.parkIdle();
  }

  /** Frees the threads whose code only waits. */
  parkIdle(): void {
    for (const execution of this.byRun.values()) execution.park();
  }

  close(): Promise<void> {
    this.cancelRecall?.();
    return this.reporter.close();
  }

  private passOnStop(execution: Execution): void {
    const { id, stop } = execution.run;
    if (stop?.kind === 'cancel' && !execution.outcome) this.options.runners.cancel(id);
    else if (stop) {
      this.recall(execution);
      execution.park();
    }
  }

  private recall({ run, hasStarted, outcome }: Execution): void {
    if (!hasStarted && !outcome) this.options.runners.recall(run.id);
  }

  private recallOverdueLater(): void {
    const { clock } = this.options;
    this.cancelRecall ??= clock.after(PREFETCH_PATIENCE_MS / 2, () => {
      this.cancelRecall = undefined;
      const waiting = [...this.byRun.values()].filter(({ hasStarted, outcome }) => !hasStarted && !outcome);
      const overdueFrom = clock.monotonicMs() - PREFETCH_PATIENCE_MS;
      // Last first, so that no thread skips a run and starts a later one.
      if (waiting.some(({ handedOverAt }) => handedOverAt <= overdueFrom)) {
        for (const execution of waiting.reverse()) this.recall(execution);
      }
      if (waiting.length > 0) this.recallOverdueLater();
    });
  }

  /** Another node has taken the run over, and may have started it again, so its code gets no grace. */
  private disown(execution: Execution, perhapsStored: boolean): void {
    const { run, attempt, outcome, disowned } = execution;
    const { runners, logger } = this.options;
    execution.disowned = true;
    this.reporter.remove(execution);
    if (!disowned && !(outcome && perhapsStored)) {
      const facts = { runId: run.id, attempt, outcome: outcome?.kind };
      logger.warn(facts, 'another node took this run over, so its outcome here is not stored');
    }
    this.pending.delete(execution);
    if (outcome) this.remove(execution, undefined);
    else runners.killAll('another node took over the runs of its node');
  }

  private remove(execution: Execution, stored: Run | undefined): void {
    const { run, outcome, hasStarted, handedOverAt } = execution;
    const { observer, clock } = this.options;
    this.pending.delete(execution);
    if (this.byRun.get(run.id) === execution) this.byRun.delete(run.id);
    if (stored && hasStarted && outcome?.kind !== 'unstarted') {
      observer?.attemptEnded(stored, clock.monotonicMs() - handedOverAt);
    }
    if (this.size === 0) for (const resolve of this.onEmpty.splice(0)) resolve();
  }
}

function waitedMs({ attempts, attempt, createdAt, attemptStartedAt }: Run): number {
  const since = attempts?.findLast(({ number }) => number < attempt)?.finishedAt ?? createdAt;
  return Math.max(0, (attemptStartedAt ?? since) - since);
}
