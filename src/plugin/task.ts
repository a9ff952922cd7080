import type { Duration } from '../model/duration.js';
import type { TaskContext } from './context.js';
import type { InputOf, InputSchema, RequestOf, ResultOf, Typed } from './schema-types.js';

export type { InputOf, InputSchema, RequestOf, ResultOf };

/** Taken from a method, whose parameters are compared loosely, so that any task can be held as a `Task`. */
type Run<Schema, Result, Checkpoint, App> = {
  run(input: InputOf<Schema>, ctx: TaskContext<Checkpoint, App>): Result | Promise<Result>;
}['run'];

export interface TaskRetry {
  /** In all, the first included. */
  readonly attempts: number;
  /** The wait before the second attempt, which doubles each time. The default is one second. */
  readonly backoff?: Duration;
  /** The longest wait. The default is one hour. */
  readonly maxBackoff?: Duration;
}

export interface TaskRate<Key extends string = string> {
  /** The most starts in any period of `per`. */
  readonly limit: number;
  readonly per: Duration;
  /** A field of the input: the limit then holds for each of its values. */
  readonly key?: Key;
  /** Tasks with one name share the limit. */
  readonly name?: string;
}

export type TaskSchedule<Input = Record<string, unknown>> = (
  | { readonly cron: string; readonly timezone?: string; readonly every?: never }
  | { readonly every: Duration; readonly cron?: never; readonly timezone?: never }
) & {
  readonly input?: Input;
  /** Whether ticks that were missed while the service was down make one run. By default they make none. */
  readonly catchUp?: boolean;
};

/** The default export of a plugin file. */
export interface Task<
  Schema extends InputSchema = InputSchema,
  Result = unknown,
  Checkpoint = unknown,
  App = unknown,
  Output extends InputSchema = InputSchema,
> {
  /** The default is the file's name. */
  readonly name?: string;
  readonly description?: string;
  /** The default takes any object. */
  readonly input?: Schema;
  /** Fields of the input to mask, such as `'password'`, `'db.url'` or `'hosts.*.key'`. Each must exist. */
  readonly secrets?: readonly string[];
  /** Describes the result to callers. A run whose result does not fit it fails. */
  readonly output?: Output;
  /** Runs at once, across all nodes. The default is 1. */
  readonly concurrency?: number;
  /** A field of the input: `concurrency` then holds for each of its values. */
  readonly concurrencyKey?: keyof RequestOf<NoInfer<Schema>> & string;
  /** What a start gets while the task is at its `concurrency`. The default is `'reject'`. */
  readonly whenBusy?: 'reject' | 'queue';
  /** The queue's order among runs of equal priority. The default is `'fifo'`. */
  readonly order?: 'fifo' | 'lifo';
  /** The default is 100,000. Batch items do not count. */
  readonly maxQueued?: number;
  /**
   * By default an identical input joins the unfinished run. With `'queued'` it joins only one that has not started. `keep`
   * also reuses a success for that long.
   */
  readonly dedup?: 'active' | 'queued' | false | { readonly keep: Duration };
  /** For each attempt, from the moment that its code starts. */
  readonly timeout?: Duration;
  /** How long the code may go on after `ctx.signal` fires. The default is three seconds. */
  readonly grace?: Duration;
  /** A thread to itself while it runs (the default), one thread for many runs, or a process to itself. */
  readonly isolation?: 'thread' | 'shared' | 'process';
  /** The heap limit. It implies `isolation: 'process'`. */
  readonly memoryMb?: number;
  readonly retry?: TaskRetry;
  /** Whether a run continues from its last checkpoint after a crash, a restart or a pause. */
  readonly resumable?: boolean;
  /** Whether running it twice does no harm. After a crash its run goes back to the queue, and uses no attempt. */
  readonly idempotent?: boolean;
  /** How long its runs outlive a store outage, in place of `--lease`. It implies `isolation: 'process'`. */
  readonly lease?: Duration;
  /** Limits how often it starts, across all nodes. The excess waits. */
  readonly rate?: TaskRate<keyof RequestOf<NoInfer<Schema>> & string>;
  readonly schedule?: TaskSchedule<RequestOf<NoInfer<Schema>>> | readonly TaskSchedule<RequestOf<NoInfer<Schema>>>[];
  /** Whether a second person must approve each run. */
  readonly approval?: boolean;
  /** Runs once in each thread, before its first run. Its value is `ctx.app`. Write it above `run`, which it types. */
  setup?(): App | Promise<App>;
  /** Releases what `setup` made, when its thread ends without being killed. */
  teardown?(app: App): unknown;
  /** Does the work. What it returns must be JSON, and becomes the run's result. */
  run: [Output] extends [Typed]
    ? Run<Schema, RequestOf<Output>, Checkpoint, App>
    : Run<Schema, Result, Checkpoint, App>;
}

/** Gives a task its types, and changes nothing. */
export function defineTask<
  Schema extends InputSchema = InputSchema,
  Result = unknown,
  Checkpoint = unknown,
  App = unknown,
  Output extends InputSchema = InputSchema,
>(task: Task<Schema, Result, Checkpoint, App, Output>): Task<Schema, Result, Checkpoint, App, Output> {
  return task;
}
