import type { Duration } from '../model/duration.js';
import type { TaskFiles } from './files.js';
import type { WorkflowContext } from './workflow.js';

/** Writes to the run's log. Each method takes what `console.log` takes. */
export interface TaskLogger {
  info(...values: unknown[]): void;
  warn(...values: unknown[]): void;
  error(...values: unknown[]): void;
}

export interface PollOptions {
  /** The wait between checks. The default is one second. */
  readonly every?: Duration;
  /** The most checks to make. By default only the run's timeout or cancellation ends them. */
  readonly attempts?: number;
}

/** What a task's `run` can ask of the service. Annotate it as `TaskContext<Cursor>` to type the checkpoint. */
export interface TaskContext<Checkpoint = unknown, App = unknown> extends WorkflowContext {
  readonly runId: string;
  /** The task's name. */
  readonly task: string;
  /** Who started the run. */
  readonly actor: string;
  /** Why they started it, if they said. */
  readonly reason: string | undefined;
  readonly labels: Readonly<Record<string, string>>;
  /** What the task's `setup` returned in this thread. */
  readonly app: App;
  /** From 1, rising each time that the run starts or continues, so it can serve as a fencing token. */
  readonly attempt: number;
  /** Fires when the run is cancelled or times out. The code is killed if it still runs after the task's `grace`. */
  readonly signal: AbortSignal;
  /** The W3C trace context of the request that started the run, if it had one. */
  readonly traceparent: string | undefined;
  readonly log: TaskLogger;
  readonly files: TaskFiles;
  /** The state last given to `save`, by this attempt or an earlier one. */
  readonly checkpoint: Checkpoint | undefined;
  /** Cheap enough to call for every item: watchers get a few reports a second, and always the last. */
  progress(done: number, total?: number, message?: string): void;
  /** Resolves once the state, which must be JSON, is durable. If the run is to pause, its code stops here. */
  save(state: Checkpoint): Promise<void>;
  /** Calls `fn` and keeps its result as JSON. A later attempt gets that result without the call. */
  step<Result>(name: string, fn: () => Result | Promise<Result>): Promise<Result>;
  /** Calls `fn` until it gives something other than undefined, null or false, and resolves to that. */
  poll<Result>(
    fn: () => Result | Promise<Result>,
    options?: PollOptions,
  ): Promise<Exclude<Result, undefined | null | false>>;
  /** Rejects as soon as `signal` fires. */
  sleep(duration: Duration): Promise<void>;
}
