import type { TraceContext } from '../model/caller.js';
import type { Limits } from '../model/limits.js';
import type { LogLine, Progress, RunError, Saved } from '../model/run.js';
import type { TaskSpec } from '../model/task-spec.js';
import type { Outcome } from './contract.js';

/** An attempt on its way to a thread. */
export interface Job {
  /** Rises in the order that jobs are sent. */
  readonly id: number;
  readonly runId: string;
  readonly attempt: number;
  readonly input: string;
  readonly secrets?: readonly string[];
  readonly saved?: Saved;
  readonly timeoutMs?: number;
  readonly logBytes?: number;
  readonly trace?: TraceContext;
  /** It waits behind other jobs, so its start must be marked where the node can read it after a crash. */
  readonly marked?: boolean;
}

export type PayloadLimits = Pick<Limits, 'payloadBytes' | 'nesting'>;

/** What an attempt needs to know of its task and its node. */
export interface Rules {
  readonly isolation: TaskSpec['isolation'];
  readonly graceMs: number;
  readonly limits: PayloadLimits & Pick<Limits, 'logBytes'>;
}

/** A seat is the right to one thread, for one version of one task. It outlives the threads that are killed in it. */
export interface SeatSetup extends Rules {
  readonly seat: number;
  readonly task: string;
  readonly code: string;
  readonly loadTimeoutMs: number;
}

export interface Source {
  readonly file: string;
  readonly version: string;
  readonly code: string;
}

export type Inspection = { readonly spec: TaskSpec } | { readonly problem: string };

export type StopKind = 'cancelled' | 'timed_out';

/** From the node to a runner. */
export type Command =
  | readonly ['open', SeatSetup]
  | readonly ['close', seat: number]
  | readonly ['run', seat: number, Job]
  | readonly ['cancel', seat: number, job: number]
  | readonly ['saved', seat: number, job: number, 'continue' | 'yield']
  | readonly ['inspect', readonly Source[]]
  | readonly ['lease', deadline: number]
  | readonly ['ping']
  | readonly ['quit', reason: string];

/** What a thread says and its runner passes on unchanged. */
type Relayed =
  | readonly ['log', job: number, LogLine]
  | readonly ['progress', job: number, Progress]
  | readonly ['save', job: number, Saved]
  | readonly ['stray', task: string, LogLine['level'], message: string]
  | readonly ['inspecting']
  | readonly ['inspected', Inspection];

/** From a runner to the node. */
export type Report =
  | Relayed
  | readonly ['end', job: number, Outcome, tookMs?: number]
  /** It is about to kill itself. The outcomes hold once it is gone; its other jobs are lost for that reason. */
  | readonly ['dying', reason: RunError, outcomes: readonly (readonly [job: number, Outcome])[]]
  | readonly ['pong'];

/** From a runner to one of its threads. */
export type ThreadCommand =
  | readonly ['load', SeatSetup, SharedArrayBuffer]
  | readonly ['run', jobs: readonly Job[], cells: readonly number[]]
  | readonly ['stop', job: number, StopKind]
  | readonly ['saved', job: number, 'continue' | 'yield']
  | readonly ['inspect', readonly Source[]];

/** From a thread to its runner. */
export type ThreadReport =
  | Relayed
  | readonly ['hello', threadId: number, systemId: number | undefined]
  | readonly ['loaded']
  | readonly ['unloadable', RunError]
  /** Sent only for a job with a timeout. */
  | readonly ['started', job: number, at: number]
  /** The job has failed, but its code may still be running. */
  | readonly ['fault', job: number, Outcome]
  /** With `spent`, the thread starts nothing more, and the outcome holds only once it has exited. */
  | readonly ['end', job: number, Outcome, tookMs: number | undefined, spent: boolean];

export const MAX_JOBS_PER_SEAT = 10_000;
