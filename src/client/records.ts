import type { Message } from '@bufbuild/protobuf';
import type { Duration, Timestamp, Value } from '@bufbuild/protobuf/wkt';
import type * as audit from '../gen/taskwarden/v1/audit_pb.js';
import type * as batch from '../gen/taskwarden/v1/batch_pb.js';
import type * as file from '../gen/taskwarden/v1/file_pb.js';
import type * as node from '../gen/taskwarden/v1/node_pb.js';
import type * as run from '../gen/taskwarden/v1/run_pb.js';
import type * as task from '../gen/taskwarden/v1/task_pb.js';
import type * as service from '../gen/taskwarden/v1/task_service_pb.js';
import type { Json, JsonObject } from '../model/json.js';

type Names<Enum> = Lowercase<Exclude<keyof Enum & string, 'UNSPECIFIED'>>;

export type RunState = Names<typeof run.RunState>;
export type WaitingReason = Names<typeof run.WaitingReason>;
export type BatchState = Names<typeof batch.BatchState>;

/** What `decode` makes of a message. Deriving it from the generated code keeps it true to the proto. */
export type Plain<M> = {
  [K in keyof M as K extends keyof Message
    ? never
    : NonNullable<M[K]> extends Duration
      ? `${K & string}Ms`
      : K]: PlainField<NonNullable<M[K]>>;
};

type PlainField<T> = T extends (infer Item)[]
  ? PlainField<Item>[]
  : T extends Message
    ? PlainMessage<T>
    : T extends Record<string, string>
      ? Record<string, string>
      : T extends object
        ? JsonObject
        : T extends bigint
          ? number
          : T extends number
            ? PlainNumber<T>
            : T;

type PlainMessage<T> = T extends Timestamp
  ? string
  : T extends Duration
    ? number
    : T extends Value
      ? Json
      : T extends run.Run
        ? Run
        : T extends run.RunError
          ? RunError
          : Plain<T>;

/** `number` is assignable to every enum, so it is told apart by its text. */
type PlainNumber<T extends number> = `${number}` extends `${T}`
  ? number
  : T extends run.RunState
    ? RunState
    : T extends batch.BatchState
      ? BatchState
      : T extends task.TaskStatus
        ? Names<typeof task.TaskStatus>
        : T extends run.StopKind
          ? Names<typeof run.StopKind>
          : T extends run.LogLevel
            ? Names<typeof run.LogLevel>
            : T extends run.WaitingReason
              ? WaitingReason
              : never;

export interface Run extends Plain<run.Run> {}

export interface RunError extends Plain<run.RunError> {}

export interface Task extends Plain<task.Task> {
  inputSchema: JsonObject;
  policy: Plain<task.TaskPolicy>;
}

export interface Batch extends Omit<Plain<batch.Batch>, 'stopping'> {
  counts: Plain<batch.BatchCounts>;
  /** The final state that it will take once its running items have stopped. */
  stopping?: BatchState;
}

export interface AuditEvent extends Omit<Plain<audit.AuditEvent>, 'state'> {
  time: string;
  /** The run's state afterwards, where the event changed the run. */
  state?: RunState;
}

export interface LogLine extends Plain<run.LogLine> {
  time: string;
}

export interface BatchResult extends Plain<service.StreamBatchResultsResponse> {
  run: Run;
}

/** Holds exactly one of `run`, `task`, `batch` and `log`. */
export interface WatchUpdate {
  /** Pass it to a new watch of the same target to continue after this update. */
  cursor: string;
  run?: Run;
  task?: Task;
  batch?: Batch;
  log?: LogLine;
  /** When the run changed, if the update is of a change that the audit trail holds. */
  changedAt?: string;
}

export type LoadError = Plain<task.LoadError>;
export type Caller = Plain<service.GetCallerResponse>;
export type Node = Plain<node.Node>;
export type VersionSkew = Plain<node.VersionSkew>;
export type Wait = Plain<run.Wait>;
/** What `cancelRuns` or `retryRuns` did, or in a preview would do. */
export type BulkResult = Plain<service.CancelRunsResponse>;
export type StoredFile = Plain<file.File>;
export type NotificationEndpoint = Plain<node.NotificationEndpoint>;
