import type { Duration } from '../model/duration.js';
import type { Labels } from '../model/labels.js';
import type { FinalState, RunError } from '../model/run.js';
import type { MapSummary } from '../model/waits.js';
import type { InputOf, InputSchema, Typed } from './schema-types.js';

export interface CallOptions {
  /** Higher runs first. */
  readonly priority?: number;
  /** The limit on each of the child's attempts, in place of its task's own. */
  readonly timeout?: Duration;
  /** Added to the parent's labels. */
  readonly labels?: Labels;
}

export interface MapOptions {
  /** Once more items than this have failed, the rest are cancelled and the map rejects. */
  readonly maxFailures?: number;
}

/** How one item of a map ended. Its input and result have their secrets masked. */
export interface MapOutcome<Result = unknown> {
  readonly index: number;
  /** Empty for an item that never became a run. */
  readonly runId: string;
  readonly state: FinalState;
  readonly input: Record<string, unknown>;
  readonly result: Result | undefined;
  readonly error: RunError | undefined;
}

export interface MapResult<Result = unknown> extends MapSummary {
  /** In the order of the inputs. They are read from the store a page at a time, and may be read again. */
  readonly outcomes: AsyncIterable<MapOutcome<Result>>;
}

export interface AskOptions<Schema extends InputSchema = InputSchema> {
  readonly question: string;
  /** Checks the answer, and makes the form for it. By default any answer is taken. */
  readonly schema?: Schema;
  /** With no answer by then, the question rejects with an `AskTimeoutError`. */
  readonly timeout?: Duration;
  /** Whether the answer must come from a second person, who has the role of approver. */
  readonly approver?: boolean;
}

/**
 * The part of a task's context that waits for others. All but `throttle` are named like steps and need
 * `resumable: true`: a run with nothing else to do gives up its thread, and later runs again past what it has finished.
 */
export interface WorkflowContext {
  /** Starts a child run, and resolves to its result or rejects with a `ChildError`. */
  call<Result = unknown>(name: string, task: string, input?: object, options?: CallOptions): Promise<Result>;
  /** Starts a child batch, and resolves when all its items have ended, whether or not they succeeded. */
  map<Result = unknown>(
    name: string,
    task: string,
    inputs: Iterable<object> | AsyncIterable<object>,
    options?: MapOptions,
  ): Promise<MapResult<Result>>;
  /** A sleep that is stored. A duration counts from the first time that the code gets here. */
  wait(name: string, until: Duration | Date): Promise<void>;
  /** Resolves to the answer that a person or a service gives. */
  ask<Schema extends InputSchema = InputSchema>(
    name: string,
    options: AskOptions<Schema>,
  ): Promise<[Schema] extends [Typed] ? InputOf<Schema> : unknown>;
  /** Resolves once the task's `rate` allows this many units. The default is one. */
  throttle(units?: number): Promise<void>;
}
