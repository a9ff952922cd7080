import type { Duration } from '../model/duration.js';
import type { BatchState, RunState } from './records.js';

export interface CallOptions {
  /** Ends the call with the signal's reason. A run that was already accepted goes on. */
  signal?: AbortSignal;
  /** In place of the client's own `retryFor`. */
  retryFor?: Duration;
  /** W3C trace context, which the server carries through to the run. */
  traceparent?: string;
  tracestate?: string;
}

export interface ChangeOptions extends CallOptions {
  /** Why, for the audit trail. */
  reason?: string;
}

export interface StartOptions extends ChangeOptions {
  /** Random by default. Give your own to make the start safe to repeat from another process. */
  requestId?: string;
  /** The limit on each attempt, in place of the task's own. */
  timeout?: Duration;
  /** Higher runs first. */
  priority?: number;
}

export interface BatchOptions extends ChangeOptions {
  /** Random by default. Give your own to make the start safe to repeat from another process. */
  requestId?: string;
  /** Stop once more items than this have failed. */
  maxFailures?: number;
  /** Stop once more than this share (0 to 1) of the items accepted so far has failed. */
  maxFailureRatio?: number;
  /** The limit on each attempt of an item. */
  itemTimeout?: Duration;
  /** The limit on the whole batch. */
  timeout?: Duration;
  /** Let `appendBatch` add more items. */
  keepOpen?: boolean;
}

export interface AppendOptions extends CallOptions {
  requestId?: string;
  /** Take no more items after these. */
  close?: boolean;
}

export interface StreamOptions extends CallOptions {
  /** Continue after the message that had this cursor. */
  cursor?: string;
}

export interface ResultsOptions extends StreamOptions {
  order?: 'input' | 'completion';
  unsuccessfulOnly?: boolean;
}

/** At most one of these. With none, everything is watched. */
export interface WatchTarget {
  runId?: string;
  task?: string;
  batchId?: string;
}

interface PageQuery extends CallOptions {
  task?: string;
  pageSize?: number;
  pageToken?: string;
}

export interface BatchQuery extends PageQuery {
  state?: BatchState;
}

interface HistoryQuery extends PageQuery {
  runId?: string;
  batchId?: string;
  state?: RunState;
  actor?: string;
  /** Inclusive. Text is an RFC 3339 time. */
  since?: Date | string;
  /** Exclusive. */
  until?: Date | string;
}

export interface RunQuery extends HistoryQuery {
  /** Runs in any of these states, or in `state` if that is given too. */
  states?: readonly RunState[];
}

export interface AuditQuery extends HistoryQuery {
  action?: string;
  newestFirst?: boolean;
}
