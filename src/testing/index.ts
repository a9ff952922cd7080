import type { JsonObject } from '../model/json.js';
import { DEFAULT_LIMITS } from '../model/limits.js';
import type { LogLine, Progress, RunError } from '../model/run.js';
import type { SavedState } from '../model/saved-state.js';
import { secretTexts } from '../model/secrets.js';
import type { InputSchema, RequestOf, ResultOf, Task } from '../plugin/task.js';
import { makePlugin } from '../runner/load/make-plugin.js';
import { readSpec } from '../runner/load/spec.js';
import type { Job, Rules } from '../runner/protocol.js';
import { type LocalAttempt, runLocally } from './run-locally.js';

export interface ResumeOptions {
  /** Stops the code for good at its nth `ctx.save` or finished `ctx.step`, as a pause or a crash just after it would. */
  readonly interruptAfter?: number;
  /** Cancels the run. */
  readonly signal?: AbortSignal;
}

export interface RunTaskOptions extends ResumeOptions {
  /** What `ctx.checkpoint` holds at the start. */
  readonly checkpoint?: unknown;
  /** The default is `'test'`. */
  readonly actor?: string;
  readonly reason?: string;
  readonly labels?: Readonly<Record<string, string>>;
}

/** How one attempt of a task went. */
export interface TestRun<Result = unknown> {
  readonly state: 'succeeded' | 'failed' | 'timed_out' | 'cancelled' | 'interrupted';
  /** As a caller would get it: through JSON, with secrets masked. */
  readonly result: Result | undefined;
  readonly error: RunError | undefined;
  readonly attempt: number;
  readonly logs: readonly LogLine[];
  /** The last report. */
  readonly progress: Progress | undefined;
  readonly checkpoint: unknown;
  /** Makes the next attempt, from this one's checkpoint and steps. */
  resume(options?: ResumeOptions): Promise<TestRun<Result>>;
}

/**
 * Makes one attempt of a task in this thread, with the service's own validation and context. A task that fails is a run
 * whose state says so. It rejects where the service would make no run: for a faulty definition or a refused input.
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
  const { spec, checker } = makePlugin(await readSpec(task, 'task.ts', 'test'), '', DEFAULT_LIMITS);
  const checked = checker.check(JSON.parse(JSON.stringify(input ?? {})) as JsonObject);
  const whole = checked.secretInput ?? checked.input;
  const secrets = secretTexts(JSON.parse(whole), JSON.parse(checked.input));
  // Nothing can be killed here, which is also the lot of a run on a shared thread.
  const rules: Rules = { isolation: 'shared', graceMs: spec.graceMs, limits: DEFAULT_LIMITS };
  const runId = `test-${crypto.randomUUID()}`;
  const { actor = 'test', reason, labels = {} } = options;
  const facts = { task: spec.name, actor, reason, labels };

  const attemptFrom = async (attempt: number, saved: SavedState, how: ResumeOptions): Promise<TestRun<Value>> => {
    const job: Job = {
      id: attempt,
      runId,
      attempt,
      input: whole,
      facts,
      secrets,
      saved,
      logBytes: 0,
      timeoutMs: spec.timeoutMs,
    };
    const made = await runLocally(task as Task, job, rules, how);
    const resume = async (next: ResumeOptions = {}): Promise<TestRun<Value>> => {
      if (made.outcome.kind === 'succeeded') throw new Error('The run has succeeded, so there is nothing to resume');
      if (made.outcome.kind === 'yielded' && !spec.resumable && !spec.retry) {
        throw new Error('The service would not continue this run: set resumable: true on the task');
      }
      return attemptFrom(attempt + 1, made.saved, next);
    };
    return { ...summarise<Value>(made), attempt, resume };
  };
  return attemptFrom(1, { checkpoint: JSON.stringify(options.checkpoint), steps: [] }, options);
}

function summarise<Result>({
  outcome,
  logs,
  progress,
  saved,
}: LocalAttempt): Omit<TestRun<Result>, 'attempt' | 'resume'> {
  const { kind } = outcome;
  const parse = (text: string | undefined): Result | undefined => (text === undefined ? undefined : JSON.parse(text));
  return {
    state:
      kind === 'succeeded' || kind === 'failed' || kind === 'timed_out' || kind === 'cancelled' ? kind : 'interrupted',
    result: kind === 'succeeded' ? parse(outcome.result) : undefined,
    error: 'error' in outcome ? outcome.error : undefined,
    logs,
    progress,
    checkpoint: parse(saved.checkpoint),
  };
}
