import type { FinalState, RunError } from './run.js';
import type { JsonSchema } from './task-spec.js';

/** How deep runs may call each other. A run that nobody called has depth 0. */
export const MAX_DEPTH = 16;
/** A run's record lists its open waits, so they are bounded. A wider fan-out is a `map`, which is one wait. */
export const MAX_OPEN_WAITS = 1000;
export const MAX_OPEN_QUESTIONS = 20;
/** Bounds a question with its schema, and an answer, each as JSON text. */
export const MAX_QUESTION_BYTES = 32 * 1024;

/** No wait ends later than this, which is within what a timestamp can hold. */
export const LATEST_TIME = Date.UTC(9000, 0);

export interface Question {
  readonly text: string;
  /** Of the answer. Any answer is taken if there is none. */
  readonly schema?: JsonSchema;
  /** Whether it takes a second person who has the role of approver. */
  readonly approver: boolean;
  readonly askedAt: number;
  readonly expiresAt?: number;
}

/** Something that a run waits for. It has one of `childId`, `batchId` and `question`, or else it is a sleep. */
export interface OpenWait {
  readonly name: string;
  readonly childId?: string;
  /** Set where the child is a run that someone else started. */
  readonly joined?: boolean;
  readonly batchId?: string;
  readonly question?: Question;
  /** The end of a sleep, or a question's timeout, in steady time. */
  readonly dueAt?: number;
}

/** An answer that came before its question. It is checked when the question is asked. */
export interface EarlyAnswer {
  readonly name: string;
  /** JSON text. */
  readonly answer: string;
  readonly actor: string;
  /** Whether the actor had the role of approver. */
  readonly isApprover: boolean;
}

/** How a wait ended. A `map` that did not stop early has a `MapSummary` as its value. */
export type WaitOutcome = { readonly value?: unknown; readonly error?: undefined } | { readonly error: RunError };

/** A wait that has ended is stored among the run's steps, as the JSON text of this. */
export type SettledWait = readonly [name: string, value: null, wait: WaitOutcome & SettledWaitOrigin];

export interface SettledWaitOrigin extends Pick<OpenWait, 'childId' | 'joined' | 'batchId'> {
  /** The run that waited. A retry of that run waits afresh for what had failed. */
  readonly runId: string;
}

export interface MapSummary {
  readonly batchId: string;
  readonly counts: Readonly<
    Record<'total' | 'succeeded' | 'failed' | 'timedOut' | 'cancelled' | 'interrupted', number>
  >;
}

export interface MapOutcome {
  readonly index: number;
  /** Empty for an item that never became a run. */
  readonly runId: string;
  readonly state: FinalState;
  /** These two are JSON text, with secrets masked. */
  readonly input: string;
  readonly result?: string;
  readonly error?: RunError;
}
