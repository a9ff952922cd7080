import type { Task } from '../../plugin/task.js';
import type { Outcome } from '../contract.js';
import type { Job, Rules, StopKind } from '../protocol.js';
import { Checkpoints, type Save } from './checkpoints.js';
import { type ContextSource, createContext } from './context.js';
import { describeError, isMarkedFinal } from './describe-error.js';
import { encodeJson } from './encode.js';
import { type Mask, maskOf } from './mask.js';
import { Output, type OutputSink } from './output.js';
import { OwnTimers } from './own-timers.js';
import { isZodSchema, parseInput } from './parse-input.js';
import { type Level, type Scope, scopes } from './scope.js';
import { withTrace } from './trace.js';
import { Waits } from './waits.js';

/** What an attempt runs in: a thread, or the test kit. */
export interface AttemptHost extends OutputSink {
  readonly save: Save;
  /** The attempt has failed, but its code may still be running. */
  fault(outcome: Outcome): void;
  /** With `leftovers`, some of its code would go on unless the thread is ended. */
  end(outcome: Outcome, leftovers: boolean): void;
  /** Output of its code after the end. */
  stray(level: Level, message: string): void;
}

/** One call of a task's `run`, with its context. */
export class Attempt implements Scope, ContextSource {
  private readonly mask: Mask;
  private readonly output: Output;
  readonly waits = new Waits();
  private kept?: Checkpoints;
  private timers?: OwnTimers;
  private failure?: Outcome;
  private ended = false;

  constructor(
    private readonly job: Job,
    private readonly rules: Rules,
    private readonly host: AttemptHost,
  ) {
    this.mask = maskOf(job.secrets);
    this.output = new Output(host, this.mask, rules.limits.logBytes, job.logBytes ?? 0);
  }

  start(task: Task): void {
    void scopes.run(this, () => withTrace(this.job.trace, () => this.execute(task)));
  }

  stop(kind: StopKind): void {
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

  checkpoints(): Checkpoints {
    if (!this.kept) {
      const onYield = (): void => this.end({ kind: 'yielded' });
      const save: Save = (saved) => {
        this.output.flush();
        return this.host.save(saved);
      };
      this.kept = new Checkpoints(this.job.saved, this.rules, save, onYield);
      if (this.ended) this.kept.close();
    }
    return this.kept;
  }

  fault(error: unknown): void {
    if (this.ended) {
      const { stack, message } = describeError(error, this.mask);
      this.log('error', stack ?? message);
    } else if (!this.failure) {
      this.failure = this.failWith(error);
      this.output.flush();
      this.host.fault(this.failure);
      this.abort('The run has failed');
    }
  }

  adopt(timer: NodeJS.Timeout): void {
    if (this.ended) return;
    this.timers ??= new OwnTimers();
    this.timers.add(timer);
  }

  private async execute(task: Task): Promise<void> {
    let outcome: Outcome;
    try {
      let input = JSON.parse(this.job.input);
      if (isZodSchema(task.input)) input = await parseInput(task.input, input);
      const result = encodeJson(
        await task.run(input, createContext(this.job, this)),
        'result',
        this.rules.limits,
        this.mask,
      );
      outcome = result === undefined ? { kind: 'succeeded' } : { kind: 'succeeded', result };
    } catch (error) {
      outcome = this.failWith(error);
    }
    // Node reports a rejection that the code left behind only when the current turn of the event loop is over.
    setImmediate(() => this.end(outcome));
  }

  private end(outcome: Outcome): void {
    if (this.ended) return;
    const timers = this.timers?.leftovers() ?? [];
    const cutShort = outcome.kind === 'yielded' || this.waits.aborted;
    if (timers.length > 0 && !cutShort) {
      this.output.log('warn', 'The run left a timer behind: clear it before returning, or unref() it');
    }
    this.ended = true;
    this.timers = undefined;
    this.output.flush();
    this.waits.close();
    this.kept?.close();
    const unfinished = cutShort || this.kept?.hasStepUnderWay === true;
    // A shared thread lives on, so nothing else stops this run's other branches. The timers of a run that ended by
    // itself are spared, since its neighbours may be waiting on them.
    if (unfinished && this.rules.isolation === 'shared') {
      for (const timer of timers) clearTimeout(timer);
      this.abort('The run has ended');
    }
    this.host.end(this.failure ?? outcome, unfinished || timers.length > 0);
  }

  /** The signal's listeners are this attempt's code, whoever fires it. */
  private abort(message: string, name = 'AbortError'): void {
    scopes.run(this, () => this.waits.abort(new DOMException(message, name)));
  }

  private failWith(error: unknown): Outcome {
    return { kind: 'failed', error: describeError(error, this.mask), final: isMarkedFinal(error) };
  }
}
