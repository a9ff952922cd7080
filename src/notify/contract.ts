import type { Labels } from '../model/labels.js';

export const EVENT_TYPES = [
  'run.succeeded',
  'run.failed',
  'run.timed_out',
  'run.cancelled',
  'run.interrupted',
  'run.awaiting_approval',
  'run.asking',
  'batch.finished',
  'schedule.skipped',
] as const;

export type EventType = (typeof EVENT_TYPES)[number];

/** What an endpoint is told. It never holds an input, a result or a log line. */
export interface Message {
  /** The same in every attempt to deliver it, from any node. */
  readonly id: string;
  readonly type: EventType | 'notify.test';
  /** When the event happened. */
  readonly at: number;
  readonly data: MessageData;
}

export interface MessageData {
  readonly task?: string;
  readonly runId?: string;
  readonly batchId?: string;
  readonly parentRunId?: string;
  readonly state?: string;
  readonly attempt?: number;
  /** Who started the run or batch, and why. */
  readonly actor?: string;
  readonly reason?: string;
  readonly labels?: Labels;
  /** The error, the question, or why a batch stopped or a tick was skipped. */
  readonly detail?: string;
  readonly counts?: Readonly<
    Record<'total' | 'succeeded' | 'failed' | 'timedOut' | 'cancelled' | 'interrupted', number>
  >;
  /** Of the audit event. */
  readonly sequence?: number;
}

export interface Failure {
  /** For people. It never quotes the URL's path or the response's body. */
  readonly error: string;
  /** Set if the endpoint as a whole is unreachable or overloaded: the least time for which it should be left alone. */
  readonly pauseMs?: number;
  /** Whether the endpoint has said that it wants no more messages. */
  readonly gone?: boolean;
}

export interface Endpoint {
  /** Its position in the audit trail is stored under this. It is safe to show. */
  readonly name: string;
  readonly events: readonly EventType[];
  /** All must match. */
  readonly labels?: Labels;
  wantsTask(task: string): boolean;
  /** Makes one attempt, and resolves to undefined if the endpoint took the message. Never rejects. */
  send(message: Message, signal?: AbortSignal): Promise<Failure | undefined>;
}

/** How delivery to an endpoint stands, as any node can read it from the store. */
export interface EndpointStatus {
  readonly name: string;
  /** The node that delivers to it. Absent while no live node does. */
  readonly node?: string;
  readonly delivered: number;
  readonly failedAttempts: number;
  /** Messages that have failed and wait for another attempt. More may wait behind them in the trail. */
  readonly retrying: number;
  readonly lastDeliveredAt?: number;
  /** These two are set for as long as any message is waiting for another attempt. */
  readonly failingSince?: number;
  readonly lastError?: string;
}
