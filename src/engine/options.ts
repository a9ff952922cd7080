import type { Logger } from 'pino';
import type { Limits } from '../model/limits.js';
import type { Endpoint } from '../notify/contract.js';
import type { Catalog, Runners } from '../runner/contract.js';
import type { Store } from '../store/store.js';
import type { Clock } from './clock.js';
import type { EngineObserver } from './contract.js';

/** Shutting the engine down closes `runners`. Whoever opened `store` and `catalog` closes them afterwards. */
export interface EngineOptions {
  readonly store: Store;
  readonly catalog: Catalog;
  readonly runners: Runners;
  readonly clock: Clock;
  readonly logger: Logger;
  readonly limits: Limits;
  /** The version of Taskwarden, which other nodes are told. */
  readonly release: string;
  readonly threads: number;
  readonly leaseMs: number;
  /** How long finished runs, their logs, batches and request ids are kept. */
  readonly retentionMs: number;
  /** How long audit events are kept; for ever if absent. */
  readonly auditRetentionMs?: number;
  readonly auditKey?: string;
  /** Whether to record a change of key, and not refuse to start, if the trail has another. */
  readonly changeAuditKey?: boolean;
  /** Any of these opens the stored secrets. */
  readonly secretKeys?: readonly string[];
  /** Whether to give up the stored secrets, and not refuse to start, if no key opens them. */
  readonly discardSecretKey?: boolean;
  /** How long an open batch may go with nothing appended and nothing left to do. */
  readonly batchIdleMs: number;
  /** Where notifications go. */
  readonly endpoints?: readonly Endpoint[];
  readonly observer?: EngineObserver;
}
