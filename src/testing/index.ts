import type { LogLine, Progress, RunError } from '../model/run.js';
import type { InputSchema, RequestOf, ResultOf, Task } from '../plugin/task.js';
import type { Outcome } from '../runner/contract.js';
import type { TestFile } from './local-files.js';
import { checkTask, type Family, prepareRun, type StandIn } from './prepare-run.js';
import { runLocally } from './run-locally.js';

export { upload } from './local-files.js';

export interface ResumeOptions {
  /** Stops the code for good at its nth `ctx.save` or finished `ctx.step`, as a pause or a crash just after it would. */
  readonly interruptAfter?: number;
  /** Cancels the run. */
  readonly signal?: AbortSignal;
  /** For `ctx.ask`, by the question's name. A question without one times out, or else leaves the run waiting. */
  readonly answers?: Readonly<Record<string, unknown>>;
}

export interface RunTaskOptions extends ResumeOptions {
  /** What `ctx.checkpoint` holds at the start. */
  readonly checkpoint?: unknown;
  /** The default is `'test'`. */
  readonly actor?: string;
  readonly reason?: string;
  /** For `ctx.call` and `ctx.map`, by the task's name: a definition, or a function from the input to the result. */
  readonly children?: Readonly<Record<string, StandIn>>;
  readonly labels?: Readonly<Record<string, string>>;
}

/** How far a run has got. */
export interface TestRun<Result = unknown> {
  readonly state: 'succeeded' | 'failed' | 'timed_out' | 'cancelled' | 'interrupted' | 'waiting';
  /** As a caller would get it: through JSON, with secrets masked. */
  readonly result: Result | undefined;
  readonly error: RunError | undefined;
  readonly attempt: number;
  readonly logs: readonly LogLine[];
  /** The last report. */
  readonly progress: Progress | undefined;
  readonly checkpoint: unknown;
  /** All that the run and its children have asked so far, in order. */
  readonly questions: readonly { readonly name: string; readonly question: string }[];
  /** What the run has written so far, each with its content. */
  readonly files: readonly TestFile[];
  /** Makes the next attempt, from this one's checkpoint and steps. */
  resume(options?: ResumeOptions): Promise<TestRun<Result>>;
}

/**
 * Runs a task in this thread, with the service's own validation and context, and with no retry and no real wait. A task
 * that fails is a run whose state says so. It rejects for a faulty definition, and for an input or an answer that the
 * service would refuse.
 */
export async function runTask<
  Schema extends InputSchema,
  Result,
  Checkpoint,
  App = unknown,
  Output extends InputSchema = InputSchema,
>(
  task: Task<Schema, Result, Checkpoint, App, Output>,
  input?: RequestOf<NoInfer<Schema>>,
  options: RunTaskOptions = {},
): Promise<TestRun<Awaited<ResultOf<Output, Result>>>> {
  type Value = Awaited<ResultOf<Output, Result>>;
  const { actor = 'test', reason, labels = {}, checkpoint, children = {} } = options;
  const family: Family = { standIns: children, answers: new Map(), questions: [], plugins: new Map() };
  const checked = await checkTask(task as Task);
  const run = prepareRun(checked, { input, facts: { actor, reason, labels }, checkpoint, depth: 0 }, family);

  const proceed = async ({
    interruptAfter = Infinity,
    signal,
    answers = {},
  }: ResumeOptions): Promise<TestRun<Value>> => {
    for (const [name, answer] of Object.entries(answers)) family.answers.set(name, answer);
    family.signal = signal;
    run.engine.interruptAfter = interruptAfter;
    const outcome = await runLocally(run, signal);
    const resume = async (next: ResumeOptions = {}): Promise<TestRun<Value>> => {
      if (outcome.kind === 'succeeded') throw new Error('The run has succeeded, so there is nothing to resume');
      if (outcome.kind === 'yielded' && !checked.spec.resumable && !checked.spec.retry) {
        throw new Error('The service would not continue this run: set resumable: true on the task');
      }
      return proceed(next);
    };
    return {
      state: stateOf(outcome),
      result: outcome.kind === 'succeeded' ? parse(outcome.result) : undefined,
      error: 'error' in outcome ? outcome.error : undefined,
      attempt: run.attempt,
      logs: run.logs,
      progress: run.progress,
      checkpoint: parse(run.engine.saved.checkpoint),
      questions: [...family.questions],
      files: [...run.engine.written.values()],
      resume,
    };
  };
  return proceed(options);
}

function stateOf({ kind }: Outcome): TestRun['state'] {
  return kind === 'yielded' || kind === 'crashed' || kind === 'lost' || kind === 'unstarted' ? 'interrupted' : kind;
}

function parse<Value>(text: string | undefined): Value | undefined {
  return text === undefined ? undefined : JSON.parse(text);
}
