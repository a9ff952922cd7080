export type { Json, JsonObject } from '../model/json.js';
export type { ClientOptions } from './channel.js';
export { type Client, createClient } from './client.js';
export { TaskwardenError } from './error.js';
export type {
  AuditEvent,
  Batch,
  BatchResult,
  BatchState,
  BulkResult,
  Caller,
  LoadError,
  LogLine,
  Node,
  NotificationEndpoint,
  Run,
  RunError,
  RunState,
  StoredFile,
  Task,
  VersionSkew,
  Wait,
  WaitingReason,
  WatchUpdate,
} from './records.js';
export type * from './requests.js';
export type { TaskTypes } from './task-types.js';
