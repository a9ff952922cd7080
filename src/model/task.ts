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
  /** Queued runs that a node has prefetched. */
  readonly prefetched?: number;
  /** Queued runs that wait apart for one version, by that version; under '' those that no live version can run. */
  readonly pinned?: Readonly<Record<string, number>>;
  /** The live versions for which `pinned` was decided. */
  readonly pinnedFor?: string;
  /** Unfinished runs by their `inputVersion`. */
  readonly unfinishedByVersion?: Readonly<Record<string, number>>;
  /** Unfinished runs that a batch started. */
  readonly batchRuns: number;
  /** Batch items that are not runs yet. */
  readonly pendingItems: number;
  /** Runs that hold a slot, by their `concurrencyKey`. */
  readonly runningByKey: Readonly<Record<string, number>>;
  readonly paused: boolean;
  /** The plugin's file, or absent once a node has seen it removed. */
  readonly file?: string;
  /** The newest version that a node has loaded. */
  readonly version?: string;
  /** Without its payloads. */
  readonly lastRun?: Run;
  /** While no live node has it loaded: the steady time at which it will count as removed. */
  readonly removeAt?: number;
  /** Its schedule's cron expression and zone, or interval. */
  readonly timing?: string;
  /** Every tick of its schedule up to this time has been dealt with. */
  readonly scheduledThrough?: number;
  /** The last tick that started a run. */
  readonly lastTick?: number;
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

/** The runs that count against its `concurrency`. */
export function takenSlots(task: TaskState): number {
  return task.running + (task.prefetched ?? 0);
}
