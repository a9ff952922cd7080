import type { Run } from './run.js';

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

/** A task as its plugin defines it, with defaults applied. Plain data: it crosses from the runner to the node. */
export interface TaskSpec {
  readonly name: string;
  readonly description: string;
  /** Relative to the plugin folder. */
  readonly file: string;
  readonly version: string;
  readonly inputSchema: JsonSchema;
  readonly concurrency: number;
  readonly concurrencyKey?: string;
  readonly whenBusy: 'reject' | 'queue';
  readonly order: 'fifo' | 'lifo';
  readonly maxQueued: number;
  readonly dedup: boolean;
  readonly keepMs?: number;
  readonly timeoutMs?: number;
  readonly graceMs: number;
  readonly isolation: 'thread' | 'shared' | 'process';
  readonly memoryMb?: number;
  readonly retry?: RetryPolicy;
  readonly resumable: boolean;
  readonly schedule?: Schedule;
  readonly approval: boolean;
}

export interface LoadError {
  readonly file: string;
  readonly message: string;
  /** The task whose last good version still serves. */
  readonly task?: string;
}

/** What all nodes share about a task. The counts are of its runs, and change in the same commit as the runs do. */
export interface TaskState {
  readonly name: string;
  /** The audit event of its latest change. */
  readonly sequence: number;
  readonly running: number;
  readonly queued: number;
  readonly pausedRuns: number;
  readonly awaitingApproval: number;
  /** Queued runs that stand in the task's own lane, where a node may claim them. */
  readonly ready: number;
  /** Unfinished runs that a batch started. */
  readonly batchRuns: number;
  /** Batch items that are not runs yet. */
  readonly unfed: number;
  /** Running runs by their `concurrencyKey`. */
  readonly runningByKey: Readonly<Record<string, number>>;
  readonly paused: boolean;
  /** The plugin's file, or absent once a node has seen it removed. */
  readonly file?: string;
  /** The version that a node loaded last. */
  readonly version?: string;
  /** Without its payloads. */
  readonly lastRun?: Run;
  /** Since when no live node has had it loaded. */
  readonly unservedSince?: number;
  /** Its schedule's cron expression and zone, or interval. */
  readonly timing?: string;
  /** Every tick of its schedule up to this time has been dealt with. */
  readonly scheduledThrough?: number;
  readonly scheduledRun?: string;
}

export function idleTask(name: string): TaskState {
  return {
    name,
    sequence: 0,
    running: 0,
    queued: 0,
    pausedRuns: 0,
    awaitingApproval: 0,
    ready: 0,
    batchRuns: 0,
    unfed: 0,
    runningByKey: {},
    paused: false,
  };
}

export function unfinishedRuns(task: TaskState): number {
  return task.running + task.queued + task.pausedRuns + task.awaitingApproval;
}
