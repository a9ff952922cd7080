import type { Batch } from '../../model/batch.js';
import { isFinal, type Run } from '../../model/run.js';
import type { TaskState } from '../../model/task.js';

export type Draft<T> = { -readonly [Key in keyof T]: T[Key] };

const COUNTERS = {
  running: 'running',
  queued: 'queued',
  paused: 'pausedRuns',
  awaiting_approval: 'awaitingApproval',
} as const;

/** A task's own ready queue bears its name. Runs in it may be claimed. */
export function isReady(run: Run): boolean {
  return run.readyQueue === run.task;
}

/**
 * Adds a run to the counts of its task and batch, or takes it out. Every write takes the old record out and puts the
 * new one in, so no path can leak a slot or free another run's.
 */
export function tally(run: Run, sign: 1 | -1, task: Draft<TaskState>, batch: Draft<Batch> | undefined): void {
  if (isFinal(run.state)) return;
  task[COUNTERS[run.state]] += sign;
  if (isReady(run)) task.ready += sign;
  if (run.state === 'running' && run.concurrencyKey) {
    const counts = task.runningByKey as Record<string, number>;
    const count = (counts[run.concurrencyKey] ?? 0) + sign;
    if (count === 0) delete counts[run.concurrencyKey];
    else counts[run.concurrencyKey] = count;
  }
  if (batch) {
    task.batchRuns += sign;
    if (isReady(run)) batch.ready += sign;
    if (run.state === 'running') batch.running += sign;
  }
}
