export type JsonSchema = { readonly [keyword: string]: unknown };

export interface RetryPolicy {
  /** In all, the first included. */
  readonly attempts: number;
  /** The wait before the second attempt. It doubles each time, up to `maxBackoffMs`. */
  readonly backoffMs: number;
  readonly maxBackoffMs: number;
}

export type Schedule = ({ readonly cron: string; readonly timezone: string } | { readonly everyMs: number }) & {
  /** JSON text. */
  readonly input: string;
  /** Whether ticks missed while no node was up make one run, or none. */
  readonly catchUp: boolean;
};

/** A sliding window: no period of `perMs` has more than `limit` starts, across all nodes. */
export interface Rate {
  readonly limit: number;
  readonly perMs: number;
  /** A field of the input. The limit then holds for each of its values. */
  readonly key?: string;
  /** Tasks with one name share the limit. */
  readonly name?: string;
}

/** A task as its plugin defines it, with defaults applied. Plain data: it crosses from the runner to the node. */
export interface TaskSpec {
  readonly name: string;
  readonly description: string;
  /** Relative to the plugin folder. */
  readonly file: string;
  readonly version: string;
  readonly inputSchema: JsonSchema;
  readonly outputSchema?: JsonSchema;
  readonly concurrency: number;
  readonly concurrencyKey?: string;
  readonly whenBusy: 'reject' | 'queue';
  readonly order: 'fifo' | 'lifo';
  readonly maxQueued: number;
  readonly dedup: boolean;
  /** Whether an identical input joins only a run that has not started. */
  readonly dedupQueuedOnly?: boolean;
  readonly keepMs?: number;
  readonly timeoutMs?: number;
  readonly graceMs: number;
  readonly isolation: 'thread' | 'shared' | 'process';
  readonly memoryMb?: number;
  readonly retry?: RetryPolicy;
  readonly resumable: boolean;
  /** Whether running it twice does no harm, which allows prefetching, and a return to the queue after a crash. */
  readonly idempotent?: boolean;
  /** How long its runs outlive a store outage, in place of the node's lease. */
  readonly leaseMs?: number;
  readonly rate?: Rate;
  /** Never empty, and no two have the same timing. */
  readonly schedules?: readonly Schedule[];
  readonly approval: boolean;
}
