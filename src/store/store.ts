import type { AuditEvent } from '../model/audit.js';
import type { Batch, BatchItem, BatchState, InputChunk } from '../model/batch.js';
import type { Head } from '../model/head.js';
import type { IdempotencyRecord } from '../model/idempotency-record.js';
import type { Labels } from '../model/labels.js';
import type { AttemptStatus, Heartbeat, NodeReport } from '../model/reports.js';
import type { LogChunk, Run, RunState } from '../model/run.js';
import type { SavedState, SavedWrite } from '../model/saved-state.js';
import type { TaskState } from '../model/task.js';
import type { FileContents } from './files.js';

/** The version of what the stores write. A store migrates an earlier one when it opens, and refuses a later one. */
export const FORMAT_VERSION = 2;

/**
 * Whole records, each inserted or replaced by its key, at most once in a commit.
 *
 * A store keeps a run's large payloads apart from its state and writes each once. It relies on these rules: `input`
 * and `secretInput` change only in a commit whose number is the run's `inputRevision`, except that `secretInput` may
 * be removed in any; and `result` never changes once it is set.
 */
export interface Commit {
  /** Its `commit` is one more than that of the head that `begin` returned. */
  readonly head: Head;
  /** Records whose key is not stored yet. */
  readonly newRuns: readonly Run[];
  readonly changedRuns: readonly Run[];
  readonly events: readonly AuditEvent[];
  readonly logs: readonly LogChunk[];
  readonly tasks: readonly TaskState[];
  readonly batches: readonly Batch[];
  readonly chunks: readonly InputChunk[];
  readonly items: readonly BatchItem[];
  readonly idempotencyRecords: readonly IdempotencyRecord[];
  /** At most one for a key. */
  readonly saves?: readonly SavedWrite[];
  /** Keys whose saved state is removed, after `saves` are applied. */
  readonly droppedSaves?: readonly string[];
  /** Attempts whose status is removed. */
  readonly endedAttempts?: readonly EndedAttempt[];
  readonly metadata?: readonly MetadataWrite[];
}

export interface EndedAttempt {
  readonly runId: string;
  readonly attempt: number;
}

/** A small named text, such as a task's spec. With no value, it is deleted. */
export interface MetadataWrite {
  readonly key: string;
  readonly value?: string;
  /** From then on it may be pruned. Until that happens it can still be read. */
  readonly expiresAt?: number;
}

/** A page ends at its limit, or early (never empty) once its entries weigh `PAGE_WEIGHT`. */
export interface Page<T> {
  readonly entries: T[];
  /** False only if nothing follows. */
  readonly more: boolean;
}

export const PAGE_WEIGHT = 1024 * 1024;

/** In every query, absent filters match all, and an empty list matches nothing. */
export interface RunQuery {
  readonly tasks?: readonly string[];
  readonly states?: readonly RunState[];
  readonly actor?: string;
  readonly batchId?: string;
  readonly withoutBatchItems?: boolean;
  /** All of them must match. A record's labels and `parentId` never change. */
  readonly labels?: Labels;
  readonly parentId?: string;
  /** Unfinished runs that have a wait with a question. */
  readonly asking?: true;
  /** Given only with one task and unfinished states. */
  readonly concurrencyKey?: string;
  /** Given only with the state `running`. */
  readonly node?: string;
  /** Runs that are left out, and are not decoded. */
  readonly exceptIds?: readonly string[];
  /** An id or an `idBound`; inclusive. */
  readonly fromId?: string;
  /** An id or an `idBound`; exclusive. */
  readonly beforeId?: string;
  readonly limit: number;
}

export interface QueueQuery {
  readonly tasks?: readonly string[];
  readonly after?: { readonly task: string; readonly rank: string };
  /** Runs that are left out, and are not decoded. */
  readonly exceptIds?: readonly string[];
  readonly limit: number;
}

export interface EventQuery {
  readonly tasks?: readonly string[];
  readonly runId?: string;
  readonly batchId?: string;
  readonly state?: RunState;
  readonly actor?: string;
  readonly action?: string;
  /** Inclusive. */
  readonly since?: number;
  /** Exclusive. */
  readonly until?: number;
  /** Sequences; both exclusive. */
  readonly after?: number;
  readonly before?: number;
  readonly newestFirst?: boolean;
  readonly limit: number;
}

export interface BatchQuery {
  readonly tasks?: readonly string[];
  readonly state?: BatchState;
  readonly labels?: Labels;
  readonly beforeId?: string;
  readonly limit: number;
}

export type ItemQuery = { readonly limit: number } & (
  | { readonly by: 'index' | 'position'; readonly batchId: string; readonly from: number }
  /** Items with no outcome yet, in any order. */
  | { readonly by: 'waitingInBatch'; readonly batchId: string }
  | { readonly by: 'waitingForRun'; readonly runId: string }
);

/**
 * Reads see all of every commit up to the last `begin`, `commit` or `head` that resolved, and may see any part of
 * later ones. They never see what was not committed. Lookups by key leave out what they do not find, in any order.
 */
export interface StoreReader {
  /** The latest head all of whose commit can be read. */
  head(): Promise<Head>;
  tasks(): Promise<TaskState[]>;
  runs(ids: readonly string[]): Promise<Run[]>;
  runsByKey(key: 'dedupKey' | 'batchKey', values: readonly string[]): Promise<Run[]>;
  /** Newest first. */
  listRuns(query: RunQuery): Promise<Page<Run>>;
  /** Queued runs by task, then rank. */
  listQueue(query: QueueQuery): Promise<Page<Run>>;
  /** The runs in a ready queue by rank, after a rank if one is given. Those in `exceptIds` are not decoded or listed. */
  readyQueue(readyQueue: string, limit: number, afterRank?: string, exceptIds?: readonly string[]): Promise<Page<Run>>;
  /** Runs that have a `dueAt`, earliest first. Those in `exceptIds` are left out, and are not decoded. */
  delayedRuns(limit: number, exceptIds?: readonly string[]): Promise<Page<Run>>;
  events(query: EventQuery): Promise<Page<AuditEvent>>;
  /** A run's chunks in order, from the one that holds line `from` or, as positions have gaps, the next. */
  logs(runId: string, from: number, limit: number): Promise<Page<LogChunk>>;
  /** The steps from a position on, and the checkpoint if that is 0. It has no steps if nothing is saved under the key. */
  saved(key: string, fromStep?: number): Promise<SavedState>;
  metadata(keys: readonly string[]): Promise<Map<string, string>>;
  /** At most one for a run: that of the highest attempt and then serial, in whatever order they were written. */
  statuses(runIds: readonly string[]): Promise<AttemptStatus[]>;
  /** The statuses that a node wrote in its reports after the one with this serial. */
  statusesOf(node: string, afterSerial: number): Promise<AttemptStatus[]>;
  heartbeats(): Promise<Heartbeat[]>;
  idempotencyRecords(keys: readonly string[]): Promise<IdempotencyRecord[]>;
  batches(ids: readonly string[]): Promise<Batch[]>;
  listBatches(query: BatchQuery): Promise<Page<Batch>>;
  /** The chunk that holds an index. */
  chunk(batchId: string, index: number): Promise<InputChunk | undefined>;
  items(query: ItemQuery): Promise<BatchItem[]>;
  close(): Promise<void>;
}

export interface PruneRequest {
  /**
   * `runs` takes only runs that have no batch; `batches` takes a batch's chunks, items and own runs. With a run go its
   * logs, payloads and status, and the state under its `savedKey`.
   */
  readonly kind: 'runs' | 'batches' | 'idempotencyRecords' | 'metadata' | 'events';
  /**
   * Runs and batches that finished before this time, idempotency records made before it, metadata that expired before
   * it, or events below this sequence.
   */
  readonly before: number;
}

export interface TransactionStart {
  readonly head: Head;
  /** The store's clock, in whole milliseconds. */
  readonly now: number;
  /** The node's own time of day, where that is another clock. */
  readonly nodeNow?: number;
  /** A time on `monotonicMs` at which the store's clock had not passed `now`. Leases count from it, so the later the better. */
  readonly beganAt: number;
}

/**
 * A store is one sequence of commits. A node calls `begin`, reads what it needs, and ends its transaction with `commit`
 * or `release`. It has one transaction open at a time. All policy lives in the engine.
 *
 * Any call rejects with an `unavailable` ServiceError, within a few seconds, when the store cannot serve it. A defect
 * is not an outage: a commit that was certainly not written and would be refused again, or a record that cannot be
 * decoded, rejects with the error of `badRecord`.
 */
export interface Store extends StoreReader {
  /** Whether this node is the only one that can have the store open, which makes leases needless. */
  readonly exclusive: boolean;
  /** Where it is, for people; never with a password. */
  readonly description: string;
  readonly files: FileContents;

  /** Waits until this node may open a transaction. */
  begin(): Promise<TransactionStart>;
  /**
   * Writes all of a commit durably, or none of it. Resolves to false, having written nothing, if another commit took
   * its number. If it rejects, the commit may have landed, or may yet land until another takes its number.
   */
  commit(commit: Commit): Promise<boolean>;
  /** Ends a transaction that has nothing to write. */
  release(): void;
  /**
   * Calls back, with what `head` would return, soon after another node commits and possibly at other times. While
   * `isAwaited` says that no caller waits for such news, it may take a quarter of a second longer, and costs less.
   */
  onForeignCommit(listener: (head: Head) => void, isAwaited?: () => boolean): void;
  /** Removes a bounded amount of old data, outside any transaction. Resolves to whether more may be left. */
  prune(request: PruneRequest): Promise<boolean>;

  // These three work outside the sequence of commits. They take no lock, and may overlap an open transaction.

  /**
   * May be repeated. A chunk never changes once it is made, and may also arrive in a commit. The chunks can be read
   * before the statuses can, and those before the heartbeat's `reported` rises. A report survives the node's death
   * and a failover, though not always a power cut.
   */
  report(report: NodeReport): Promise<void>;
  /** Survives a failover, and never lowers `beat`. It is not called on an exclusive store. */
  heartbeat(node: string, beat: number): Promise<void>;
  /** Removes a node's heartbeat and any status that it left. */
  forgetNode(node: string): Promise<void>;
}
