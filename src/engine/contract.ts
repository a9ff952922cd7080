import type { AuditEvent } from '../model/audit.js';
import type { Batch, BatchState } from '../model/batch.js';
import type { Caller } from '../model/caller.js';
import type { ServiceError } from '../model/errors.js';
import type { StoredFile } from '../model/files.js';
import type { Json, JsonObject } from '../model/json.js';
import type { Labels } from '../model/labels.js';
import type { LogLine, Run, RunState } from '../model/run.js';
import type { LoadError, TaskState } from '../model/task.js';
import type { TaskSpec } from '../model/task-spec.js';
import type { EndpointStatus } from '../notify/contract.js';
import type { EventQuery } from '../store/store.js';

export interface TaskView {
  /** The newest live version, with the strictest policy of them all. Its schema shows no secret's value. */
  readonly spec: TaskSpec;
  readonly state: TaskState;
  readonly executing: boolean;
  readonly nextScheduledAt?: number;
  readonly removed?: boolean;
}

export interface NodeView {
  readonly id: string;
  /** False for a node that counts as dead, and whose runs with a longer lease have not been recovered yet. */
  readonly live: boolean;
  readonly release: string;
  readonly startedAt?: number;
  readonly threads: number;
  readonly busyThreads: number;
  readonly running: number;
  readonly tasks: readonly { readonly name: string; readonly version: string }[];
}

/** What a start of a run and of a batch both take. */
interface StartOptions {
  readonly labels?: Labels;
  readonly startAt?: number;
  /** What has not started by then ends as timed out. */
  readonly startBy?: number;
}

export interface StartRequest extends StartOptions {
  readonly task: string;
  readonly input: JsonObject;
  readonly timeoutMs?: number;
  readonly priority?: number;
}

export interface BatchRequest extends StartOptions {
  readonly task: string;
  /** Read once, a slice at a time, so the caller may convert each input on demand. */
  readonly inputs: Iterable<JsonObject>;
  readonly maxFailures?: number;
  readonly maxFailureRatio?: number;
  readonly itemTimeoutMs?: number;
  readonly timeoutMs?: number;
  readonly keepOpen?: boolean;
}

export interface PageRequest {
  readonly pageSize: number;
  readonly pageToken?: string;
}

export interface Listing<T> {
  readonly entries: readonly T[];
  readonly nextPageToken?: string;
}

export interface RunFilter {
  readonly tasks?: readonly string[];
  readonly runId?: string;
  readonly states?: readonly RunState[];
  readonly actor?: string;
  readonly batchId?: string;
  readonly since?: number;
  readonly until?: number;
  /** All must match. */
  readonly labels?: Labels;
  readonly parentId?: string;
  readonly withoutBatchItems?: boolean;
  /** Only runs that have an open question. */
  readonly asking?: boolean;
}

export interface BatchFilter {
  readonly tasks?: readonly string[];
  readonly state?: BatchState;
  readonly labels?: Labels;
}

export type BulkAction = 'cancel' | 'retry';

export interface BulkRequest {
  readonly filter: RunFilter;
  readonly runIds?: readonly string[];
  /** Only counts. */
  readonly preview?: boolean;
  /** From a preview: runs that were made or came to match after that are left alone. */
  readonly selection?: string;
}

export interface BulkResult {
  readonly matched: number;
  readonly changed: number;
  readonly skipped: readonly { readonly reason: string; readonly count: number }[];
  readonly selection: string;
}

export interface AnswerRequest {
  readonly runId: string;
  readonly name: string;
  readonly answer: Json;
  /** Whether the caller has the role of approver for the run's task. */
  readonly isApprover: boolean;
}

export interface RetryBatchRequest {
  readonly batchId: string;
  readonly includeInterrupted?: boolean;
  /** Only counts. */
  readonly preview?: boolean;
}

/** An absent field stays as it is, and null clears the override. */
export interface LimitsChange {
  readonly concurrency?: number | null;
  readonly rate?: { readonly limit: number; readonly perMs: number } | null;
}

export interface UploadRequest {
  /** The task whose input it is for. */
  readonly task: string;
  readonly name: string;
  /** Where it is known, a file over the limit is refused before any of it is read, and one cut short at its end. */
  readonly size?: number;
  /** Pulled as the store takes it. It must throw if the upload breaks off. */
  readonly content: AsyncIterable<Uint8Array>;
}

export interface Download {
  readonly file: StoredFile;
  /** The task whose readers may have it. */
  readonly task: string;
  /** Reads nothing until it is pulled. */
  content(offset: number): AsyncIterable<Uint8Array>;
}

export type EventFilter = Omit<EventQuery, 'after' | 'before' | 'limit'>;

export type WatchTarget =
  | { readonly kind: 'all' }
  | { readonly kind: 'run' | 'batch'; readonly id: string }
  | { readonly kind: 'task'; readonly name: string };

/** Watchers that keep up receive the very same object, so a transport can encode it once for all of them. */
export type WatchUpdate = { readonly cursor: string; readonly taskName: string } & (
  | { readonly kind: 'run'; readonly run: Run; readonly changedAt?: number }
  | { readonly kind: 'task'; readonly task: TaskView }
  | { readonly kind: 'batch'; readonly batch: Batch }
  | { readonly kind: 'log'; readonly runId: string; readonly attempt: number; readonly line: LogLine }
);

export interface BatchResult {
  readonly index: number;
  readonly run: Run;
  readonly cursor: string;
}

export interface ResultsRequest {
  readonly batchId: string;
  readonly order: 'input' | 'completion';
  readonly cursor?: string;
  readonly unsuccessfulOnly?: boolean;
}

export type RunAction = 'cancel' | 'pause' | 'resume' | 'retry' | 'approve' | 'reject';

/** What a request was about, for the audit event of its refusal. */
export interface Subject {
  readonly action: string;
  readonly task?: string;
  readonly runId?: string;
  readonly batchId?: string;
}

/** Hears what the engine measures. */
export interface EngineObserver {
  /** An attempt started on this node, `waitedMs` after the run became able to. */
  attemptStarted(run: Run, waitedMs: number): void;
  /** An attempt on this node ended, and `run` is what was stored. */
  attemptEnded(run: Run, ranMs: number): void;
  /** This node stored a run's final state. */
  runFinished(run: Run): void;
  committed(tookMs: number): void;
}

export interface EngineStats {
  readonly tasks: readonly TaskState[];
  /** How many versions of each task are live. */
  readonly versions: ReadonlyMap<string, number>;
  readonly watchers: number;
  /** At most a second old, and empty on a node that has no endpoints. */
  readonly endpoints: readonly EndpointStatus[];
  readonly threads: { readonly busy: number; readonly max: number };
}

/**
 * All that the API can ask for. Failures are ServiceErrors, and each refused change is audited. The engine checks no
 * permissions. Streams are pulled, a page at a time, so a reader that stops costs one page. A stream or a wait ends with
 * the reason of its signal when that fires, and with `unavailable` at shutdown or when the store is away.
 */
export interface Engine {
  readonly nodeId: string;
  /** False while the store is away, and from the start of shutdown. */
  readonly ready: boolean;
  onReadyChange(listener: (ready: boolean) => void): void;
  stats(): EngineStats;

  listTasks(): Promise<{ tasks: readonly TaskView[]; loadErrors: readonly LoadError[] }>;
  /** Every task that is loaded here or has ever had a run, for turning name patterns into a filter. */
  taskNames(): Promise<string[]>;
  setTaskPaused(caller: Caller, task: string, paused: boolean): Promise<TaskView>;
  setTaskLimits(caller: Caller, task: string, change: LimitsChange): Promise<TaskView>;
  listNodes(): Promise<readonly NodeView[]>;
  /** How the notifications of all nodes stand. */
  listEndpoints(): Promise<readonly EndpointStatus[]>;

  start(caller: Caller, request: StartRequest): Promise<{ run: Run; deduplicated: boolean }>;
  untilFinal(run: Run, signal: AbortSignal): Promise<Run>;
  getRun(id: string): Promise<Run>;
  listRuns(filter: RunFilter, page: PageRequest): Promise<Listing<Run>>;
  /** `shownVersion` is the version that an approver saw. By default it is the one that the run shows now. */
  changeRun(caller: Caller, action: RunAction, id: string, shownVersion?: string): Promise<Run>;
  changeRuns(caller: Caller, action: BulkAction, request: BulkRequest, signal: AbortSignal): Promise<BulkResult>;
  answerRun(caller: Caller, request: AnswerRequest): Promise<Run>;
  /** `cancelled` may still be running: pass it to `untilFinal`. */
  forgetInput(caller: Caller, task: string, input: JsonObject): Promise<{ cancelled?: Run; forgotten?: Run }>;

  startBatch(caller: Caller, request: BatchRequest): Promise<Batch>;
  appendBatch(caller: Caller, id: string, inputs: Iterable<JsonObject>, close: boolean): Promise<Batch>;
  cancelBatch(caller: Caller, id: string): Promise<Batch>;
  /** There is no batch in a preview, or where there is nothing to retry. */
  retryBatch(caller: Caller, request: RetryBatchRequest): Promise<{ batch?: Batch; count: number }>;
  getBatch(id: string): Promise<Batch>;
  listBatches(filter: BatchFilter, page: PageRequest): Promise<Listing<Batch>>;
  batchResults(request: ResultsRequest, signal: AbortSignal): AsyncIterable<readonly BatchResult[]>;

  /** Resolves once the file is durable and audited. Whatever fails, nothing of it is left. */
  uploadFile(caller: Caller, request: UploadRequest): Promise<StoredFile>;
  openFile(id: string): Promise<Download>;

  watch(target: WatchTarget, cursor: string | undefined, signal: AbortSignal): AsyncIterable<readonly WatchUpdate[]>;
  listEvents(filter: EventFilter, page: PageRequest): Promise<Listing<AuditEvent>>;
  /** Audits a request that the API turned away itself. Never rejects. */
  recordRefusal(caller: Caller, subject: Subject, error: ServiceError): Promise<void>;

  /** Stops admitting, lets runs finish or checkpoint for `graceMs`, kills the rest, stores the outcomes, ends streams. */
  shutdown(graceMs: number): Promise<void>;
}
