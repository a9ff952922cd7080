import type { Run } from './run.js';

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
  /** Queued runs that stand in the task's own ready queue, where a node may claim them. */
  readonly ready: number;
  /** Unfinished runs that a batch started. */
  readonly batchRuns: number;
  /** Batch items that are not runs yet. */
  readonly pendingItems: number;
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
    pendingItems: 0,
    runningByKey: {},
    paused: false,
  };
}

export function unfinishedRuns(task: TaskState): number {
  return task.running + task.queued + task.pausedRuns + task.awaitingApproval;
}
