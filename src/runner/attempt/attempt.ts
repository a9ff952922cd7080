import { monotonicMs } from '../../model/clock.js';
import type { Task } from '../../plugin/task.js';
import type { CallEngine, Outcome } from '../contract.js';
import { CANCELLED, timedOut } from '../outcomes.js';
import type { Job, Rules, StopKind } from '../protocol.js';
import { type ContextSource, createContext } from './context.js';
import { describeError, failureOf } from './describe-error.js';
import { Durable, type DurableHost } from './durable.js';
import { encodeJson } from './encode.js';
import { type Mask, maskOf, NO_MASK } from './mask.js';
import { Output, type OutputSink } from './output.js';
import { OwnTimers } from './own-timers.js';
import { checkResult, needsParsing, parseInput } from './parse-input.js';
import { PendingWork } from './pending-work.js';
import { type Level, type Scope, scopes } from './scope.js';
import { Sleeps } from './sleeps.js';
import { withTrace } from './trace.js';

/** What an attempt runs in: a thread, or the test kit. */
export interface AttemptHost extends OutputSink {
  readonly call: CallEngine;
  /** The attempt has failed, but its code may still be running. */
  fault(outcome: Outcome): void;
  /** With `leftovers`, some of its code would go on unless the thread is ended. */
  end(outcome: Outcome, leftovers: boolean): void;
  /** Output of its code after the end. */
  stray(level: Level, message: string): void;
  /** Whether the thread waits for a file, a lookup or a connection. Node does not say on whose behalf. */
  hasRequests?(): boolean;
}

/** One call of a task's `run`, with its context. */
export class Attempt implements Scope, ContextSource, DurableHost {
  readonly mask: Mask;
  private readonly output: Output;
  readonly sleeps = new Sleeps();
  private kept?: Durable;
  private outsideWork?: PendingWork;
  private timers?: OwnTimers;
  private deadline = Infinity;
  private stopped?: StopKind;
  private failure?: Outcome;
  /** What `run` returned, while that is pending. */
  private pending?: WeakRef<object>;
  private ended = false;

  constructor(
    private readonly job: Job,
    readonly rules: Rules,
    private readonly host: AttemptHost,
  ) {
    this.mask = maskOf(job.secrets);
    this.output = new Output(host, this.mask, rules.limits.logBytes, job.logBytes);
  }

  get running(): boolean {
    return !this.ended;
  }

  start(task: Task, app: unknown): void {
    if (this.job.timeoutMs !== undefined) this.deadline = monotonicMs() + this.job.timeoutMs;
    void scopes.run(this, () => withTrace(this.job.trace, () => this.execute(task, app)));
  }

  stop(kind: StopKind): void {
    this.stopped ??= kind;
    if (kind === 'timed_out') this.abort('The run timed out', 'TimeoutError');
    else this.abort('The run was cancelled');
  }

  log(level: Level, message: string): void {
    if (this.ended) this.host.stray(level, `Run ${this.job.runId}, after its end: ${this.mask(message)}`);
    else this.output.log(level, message);
  }

  progress(done: number, total?: number, message?: string): void {
    if (!this.ended) this.output.progress(done, total, message);
  }

  /** Progress goes first, so that what the engine stores for a call is not ahead of it. */
  readonly call: CallEngine = (name, ...args) => {
    this.output.flush();
    return this.host.call(name, ...args);
  };

  durable(): Durable {
    if (!this.kept) {
      this.kept = new Durable(this.job.saved, this);
      if (this.ended) this.kept.close();
    }
    return this.kept;
  }

  fault(error: unknown): void {
    if (this.ended) {
      const { stack, message } = describeError(error, this.mask);
      this.log('error', stack ?? message);
    } else if (!this.failure) {
      this.failure = this.afterStop(failureOf(error, this.mask));
      this.output.flush();
      this.host.fault(this.failure);
      this.abort('The run has failed');
    }
  }

  /** Fails with `error` if the promise of `run` has been collected as garbage, which proves that nothing can settle it. */
  failIfAbandoned(error: unknown): void {
    if (!this.pending || this.pending.deref() || this.ended) return;
    this.fault(error);
    this.end(failureOf(error, this.mask));
  }

  adopt(timer: NodeJS.Timeout, site?: { readonly stack?: string }): void {
    if (this.ended) return;
    this.timers ??= new OwnTimers();
    this.timers.add(timer, site);
  }

  track(isPending: () => boolean): void {
    if (this.ended) return;
    this.outsideWork ??= new PendingWork();
    this.outsideWork.add(isPending);
  }

  hasOutsideWork(): boolean {
    return (
      this.outsideWork?.any() === true ||
      (this.timers?.leftovers().length ?? 0) > 0 ||
      this.host.hasRequests?.() === true
    );
  }

  private async execute(task: Task, app: unknown): Promise<void> {
    let outcome: Outcome;
    try {
      let input = JSON.parse(this.job.input);
      if (needsParsing(task.input)) input = await parseInput(task.input, input);
      const returned = task.run(input, createContext(this.job, app, this));
      if (returned instanceof Promise) this.pending = new WeakRef(returned);
      const value = await returned;
      this.pending = undefined;
      if (this.kept) await this.kept.files.flush();
      const { limits } = this.rules;
      const result = encodeJson(value, 'result', limits, this.mask, (message) => this.log('warn', message));
      if (task.output) {
        const unmasked = this.mask === NO_MASK ? result : encodeJson(value, 'result', limits, NO_MASK, () => {});
        await checkResult(task.output, unmasked);
      }
      outcome = result === undefined ? { kind: 'succeeded' } : { kind: 'succeeded', result };
    } catch (error) {
      this.pending = undefined;
      outcome = failureOf(error, this.mask);
      // A report of what went wrong is worth keeping, but its own failure must not hide the task's.
      await this.kept?.files.flush().catch(() => {});
    }
    if (!this.failure) outcome = this.afterStop(outcome);
    // Node reports a rejection that the code left behind only when the current turn of the event loop is over.
    setImmediate(() => this.end(outcome));
  }

  /** The outcome of code that has just ended in its own way. A busy loop can pass its timeout and hear of no stop. */
  private afterStop(own: Outcome): Outcome {
    const { timeoutMs } = this.job;
    const stop = this.stopped ?? (timeoutMs !== undefined && monotonicMs() > this.deadline ? 'timed_out' : undefined);
    if (!stop) return own;
    const when = stop === 'cancelled' ? 'was cancelled' : 'timed out';
    if (own.kind === 'succeeded') {
      // Code that could not know of the cancel has done all its work. Any other may have returned early for it.
      if (stop === 'cancelled' && !this.sleeps.mayHaveHeard && !this.kept?.waits.cutShort) return own;
      this.log('warn', `The code returned after the run ${when}, so its result was dropped`);
    }
    if (own.kind === 'failed' && own.error.name !== 'AbortError' && own.error.name !== 'TimeoutError') {
      this.log('warn', `The code failed after the run ${when}: ${own.error.name}: ${own.error.message}`);
    }
    return stop === 'cancelled' ? CANCELLED : timedOut(timeoutMs ?? 0);
  }

  end(outcome: Outcome): void {
    if (this.ended) return;
    const timers = this.timers?.leftovers() ?? [];
    const parkedBusy = outcome.kind === 'waiting' && (timers.length > 0 || this.outsideWork?.any() === true);
    const cutShort = outcome.kind === 'yielded' || parkedBusy || this.sleeps.aborted;
    if (timers.length > 0 && !cutShort) {
      this.output.log(
        'warn',
        'The run left a timer behind: clear it before returning, unref() it, or start it in setup',
      );
    }
    for (const name of this.kept?.files.unfinished ?? []) {
      this.output.log(
        'warn',
        `The file ${JSON.stringify(name)} was dropped, since the attempt ended before its stream did`,
      );
    }
    this.ended = true;
    this.timers = undefined;
    this.output.flush();
    this.sleeps.close();
    this.kept?.close();
    const unfinished = cutShort || this.kept?.checkpoints.hasStepUnderWay === true;
    const shared = this.rules.isolation === 'shared';
    // A shared thread lives on, and any other does during its teardown. The timers of a shared run that ended by itself
    // are spared, since its neighbours may be waiting on them.
    if (unfinished || !shared) for (const timer of timers) clearTimeout(timer);
    if (unfinished && shared) this.abort('The run has ended');
    this.host.end(this.failure ?? outcome, unfinished || timers.length > 0);
  }

  /** The signal's listeners are this attempt's code, whoever fires it. */
  private abort(message: string, name = 'AbortError'): void {
    const reason = new DOMException(message, name);
    scopes.run(this, () => this.sleeps.abort(reason));
    this.kept?.waits.abort(reason);
  }
}
