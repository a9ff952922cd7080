import type { Caller } from './caller.js';
import type { Labels } from './labels.js';
import type { FinalState } from './run.js';

export type BatchStop = 'failed' | 'timed_out' | 'cancelled';
export type BatchState = 'running' | 'succeeded' | 'completed_with_failures' | BatchStop;

/** A batch as it is stored. Its inputs wait in chunks and become runs a few at a time, as the task has room. */
export interface Batch {
  readonly id: string;
  readonly task: string;
  readonly state: BatchState;
  /** The audit event of its latest change. */
  readonly sequence: number;
  readonly open: boolean;
  readonly stopping?: BatchStop;
  readonly stopReason?: string;
  /** Set where it stopped at its `startBy`, which lets the items that have started go on. */
  readonly finishesStarted?: boolean;
  /** Whether every run of it that still executes has been told to stop. */
  readonly runningCancelled?: boolean;
  readonly maxFailures?: number;
  readonly maxFailureRatio?: number;
  readonly itemTimeoutMs?: number;
  readonly deadline?: number;
  /** The deadline in steady time. Format 1 has none. */
  readonly dueAt?: number;
  readonly actor: string;
  readonly reason?: string;
  readonly labels?: Labels;
  readonly startAt?: number;
  readonly startBy?: number;
  /** The run whose `map` started it. */
  readonly parentId?: string;
  /** The run that waits for it: its parent, or that run's retry. */
  readonly waiterId?: string;
  /** These two are passed on to its runs. */
  readonly depth?: number;
  readonly requesters?: readonly string[];
  /** Set while none of its items may become a run: until its start time, or until all its items are stored. */
  readonly deferred?: boolean;
  /** How far the items of the batch that it retries have been copied. */
  readonly copying?: { readonly next: number; readonly includeInterrupted: boolean; readonly caller: Caller };
  readonly retryOf?: string;
  readonly retriedAs?: string;
  readonly createdAt: number;
  /** When an item was last added, or got its outcome, in steady time. */
  readonly activeAt: number;
  readonly finishedAt?: number;

  readonly total: number;
  /** Items below this index have a run, of their own or joined. */
  readonly expanded: number;
  /** Its runs that stand in the task's own ready queue. */
  readonly ready: number;
  readonly running: number;
  /** Items that wait for a run that they joined. */
  readonly joining: number;
  /** Expanded items that have an outcome. */
  readonly settled: number;
  readonly outcomes: Readonly<Record<FinalState, number>>;
}

/** An input that passed its task's schema. */
export interface CheckedInput {
  /** JSON text with defaults applied and secrets masked. */
  readonly input: string;
  readonly secretInput?: string;
}

/** Inputs as JSON Lines, which take a fraction of the memory that as many objects would. */
export interface PackedInputs {
  readonly count: number;
  readonly inputs: string;
  /** Absent if none has secrets. Otherwise an input that has none has an empty line. */
  readonly secretInputs?: string;
}

export function packInputs(checked: readonly CheckedInput[]): PackedInputs {
  const hasSecrets = checked.some(({ secretInput }) => secretInput !== undefined);
  return {
    count: checked.length,
    inputs: checked.map(({ input }) => input).join('\n'),
    secretInputs: hasSecrets ? checked.map(({ secretInput }) => secretInput ?? '').join('\n') : undefined,
  };
}

export function unpackInputs({ inputs, secretInputs }: PackedInputs): CheckedInput[] {
  const secrets = secretInputs?.split('\n');
  return inputs.split('\n').map((input, index) => ({ input, secretInput: secrets?.[index] || undefined }));
}

/** Consecutive inputs of a batch. */
export interface InputChunk extends PackedInputs {
  readonly batchId: string;
  /** The index of its first input. */
  readonly start: number;
  readonly caller: Caller;
  /** The version whose schema accepted them. Chunks from format 1 have none. */
  readonly version?: string;
  /** In the retry of a batch: for each input the run that it retries, or '' if it never had one. */
  readonly retriesOf?: readonly string[];
  /** For each input that is not to run again, the outcome that it keeps. */
  readonly keptOutcomes?: readonly (FinalState | null)[];
}

/** Ties an index to its run. It is written when the item joins a run, and when it gets its outcome. */
export interface BatchItem {
  readonly batchId: string;
  readonly index: number;
  /** Absent where the batch stopped waiting for a run that it had joined. */
  readonly runId?: string;
  /** With `position`, absent until the item has its outcome. */
  readonly state?: FinalState;
  /** Its place in the order of completion, from 0, with no gaps. */
  readonly position?: number;
}

/** The counts that callers see. Items that a stopped batch never expanded are cancelled. */
export function batchCounts(batch: Batch): Record<FinalState | 'total' | 'pending' | 'running', number> {
  const dropped = batch.stopping ? batch.total - batch.expanded : 0;
  return {
    ...batch.outcomes,
    cancelled: batch.outcomes.cancelled + dropped,
    total: batch.total,
    running: batch.running,
    pending: batch.total - batch.settled - batch.running - dropped,
  };
}

/** Whether the runs of a batch must not start or continue. */
export function isHalted(batch: Batch | undefined): boolean {
  return batch?.stopping !== undefined && !batch.finishesStarted;
}
