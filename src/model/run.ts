import type { TraceContext } from './caller.js';
import type { RetryPolicy } from './task-spec.js';

export const WAITING_STATES = ['awaiting_approval', 'queued', 'paused'] as const;
export const UNFINISHED_STATES = [...WAITING_STATES, 'running'] as const;

export type FinalState = 'succeeded' | 'failed' | 'timed_out' | 'cancelled' | 'interrupted';
export type RunState = (typeof UNFINISHED_STATES)[number] | FinalState;

export function isFinal(state: RunState): state is FinalState {
  return state !== 'running' && state !== 'queued' && state !== 'paused' && state !== 'awaiting_approval';
}

export interface RunError {
  readonly name: string;
  readonly message: string;
  readonly stack?: string;
  readonly code?: string;
  readonly cause?: RunError;
  /** The error's other own fields, as the JSON text of an object: bounded, with secrets masked. */
  readonly fields?: string;
  /** The errors of an AggregateError. */
  readonly errors?: readonly RunError[];
}

export interface Progress {
  readonly done: number;
  readonly total?: number;
  readonly message?: string;
}

export interface StopRequest {
  readonly kind: 'cancel' | 'pause';
  readonly actor: string;
  readonly reason?: string;
  readonly at: number;
}

export interface Attempt {
  readonly number: number;
  readonly node: string;
  readonly startedAt: number;
  readonly finishedAt: number;
  readonly error?: RunError;
}

/** What a run continues from. Both parts are JSON text; `steps` is an array of `[name]` or `[name, result]`. */
export interface Saved {
  readonly checkpoint?: string;
  readonly steps?: string;
}

/**
 * A run as it is stored. Times are milliseconds since the epoch, by the store's clock. Users' payloads are JSON text,
 * so that no store interprets their keys. Records are never changed in place, and an undefined field is an absent one.
 */
export interface Run {
  readonly id: string;
  readonly task: string;
  readonly state: RunState;
  /** The number of the commit that wrote this record. */
  readonly revision: number;
  /** The audit event of its latest change. */
  readonly sequence: number;
  /** With secret fields masked. */
  readonly input: string;
  /** The whole input, where it has secrets, for as long as the run may execute or be retried. */
  readonly secretInput?: string;
  readonly result?: string;
  readonly error?: RunError;
  readonly progress?: Progress;
  /** The number of the commit that wrote `progress`. */
  readonly progressRevision?: number;
  readonly saved?: Saved;
  /** The key of its saved state, if it has any. A retry takes the state over from the run that it retries. */
  readonly savedKey?: string;
  /** The number of steps in that state. */
  readonly savedSteps?: number;

  readonly actor: string;
  readonly reason?: string;
  readonly approvedBy?: string;
  readonly trace?: TraceContext;
  readonly version: string;
  readonly priority: number;
  readonly timeoutMs?: number;
  readonly createdAt: number;
  readonly startedAt?: number;
  readonly finishedAt?: number;

  /** Rises with every claim, so it fences off the writes of earlier attempts. */
  readonly attempt: number;
  readonly attemptStartedAt?: number;
  readonly attempts?: readonly Attempt[];
  readonly node?: string;
  readonly stop?: StopRequest;
  /** Copied from the task at each claim, so that a node that lacks the task can recover the run. */
  readonly resumable?: boolean;
  readonly retry?: RetryPolicy;
  /** Attempts that count against `retry.attempts`. */
  readonly failures?: number;
  /** Times that its runner crashed under it. */
  readonly crashes?: number;
  readonly logLines?: number;
  readonly logBytes?: number;

  /** Its place in the queue: ASCII that sorts in running order, and is unique. */
  readonly rank: string;
  /** The line that a queued run stands in. Absent while it waits for `dueAt` or for another run to stop. */
  readonly readyQueue?: string;
  readonly dueAt?: number;
  /** A digest of the value of the task's `concurrencyKey` field. */
  readonly concurrencyKey?: string;
  /** Present for as long as an identical input may join this run or reuse its result. */
  readonly dedupKey?: string;
  /** A run of the same input that waits for this one's code to stop. */
  readonly successor?: string;

  readonly batchId?: string;
  readonly batchIndex?: number;
  /** Lets a later, identical item of the same batch find this run. */
  readonly batchKey?: string;
  /** Whether batch items other than its own wait for its outcome. */
  readonly joined?: boolean;
  readonly retryOf?: string;
  readonly retriedAs?: string;
}

export interface LogLine {
  readonly at: number;
  readonly level: 'info' | 'warn' | 'error';
  readonly message: string;
}

/** Consecutive lines of one attempt's log. */
export interface LogChunk {
  readonly runId: string;
  /** The position of its first line in the run's log, from 0. */
  readonly start: number;
  readonly attempt: number;
  /** The last audit event before these lines, which orders them among the run's state changes. */
  readonly afterSequence: number;
  readonly lines: readonly LogLine[];
}

/** What a log line costs against the run's limit. The constant keeps a flood of empty lines bounded too. */
export function logCost(message: string): number {
  return Buffer.byteLength(message) + 32;
}

/** Roughly the characters that a run takes, for bounding pages and commits. */
export function runWeight(run: Run): number {
  const saved = (run.saved?.checkpoint?.length ?? 0) + (run.saved?.steps?.length ?? 0);
  let weight = 500 + run.input.length + (run.secretInput?.length ?? 0) + (run.result?.length ?? 0) + saved;
  weight += errorWeight(run.error);
  if (run.attempts) for (const attempt of run.attempts) weight += 100 + errorWeight(attempt.error);
  return weight;
}

function errorWeight(error: RunError | undefined): number {
  if (!error) return 0;
  const own = error.message.length + (error.stack?.length ?? 0) + (error.fields?.length ?? 0);
  return (error.errors ?? []).reduce((sum, each) => sum + errorWeight(each), own + errorWeight(error.cause));
}
