import type { Batch } from '../../model/batch.js';
import { holdsSlot, isFinal, isOnNode, isPrefetched, type Run } from '../../model/run.js';
import type { TaskState } from '../../model/task.js';

export type Draft<T> = { -readonly [Key in keyof T]: T[Key] };

const COUNTERS = {
  running: 'running',
  queued: 'queued',
  waiting: 'waiting',
  paused: 'pausedRuns',
  awaiting_approval: 'awaitingApproval',
} as const;

/** A task's own ready queue bears its name. */
export function isReady(run: Run): boolean {
  return run.readyQueue === run.task;
}

/** The queue of the runs that wait for a concurrency key. No task's name has a space in it. */
export function keyQueue({ task, concurrencyKey }: Pick<Run, 'task' | 'concurrencyKey'>): string {
  return `${task} ${concurrencyKey}`;
}

/** The queue of the runs that wait for one key of a task's rate. */
export function rateQueue(task: string, rateKey: string): string {
  return `${task} #${rateKey}`;
}

/** The queue of the runs that wait for one version of a task, or with '' for a version that can run them. */
export function pinnedQueue(task: string, version: string): string {
  return `${task} @${version}`;
}

/** The version whose queue the run stands in, if it stands in one. */
export function pinnedVersion({ task, readyQueue }: Run): string | undefined {
  return readyQueue?.[task.length + 1] === '@' && readyQueue[0] !== ' ' ? readyQueue.slice(task.length + 2) : undefined;
}

/** The metadata that counts the slots which waiting runs of one concurrency key keep. */
export function parkedSlotsKey(task: string, concurrencyKey: string): string {
  return `slots ${task} ${concurrencyKey}`;
}

/** A copy whose counts can be changed. */
export function draftOfTask(task: TaskState): Draft<TaskState> {
  const draft = { ...task };
  draft.runningByKey = { ...task.runningByKey };
  draft.unfinishedByVersion = { ...task.unfinishedByVersion };
  if (task.pinned) draft.pinned = { ...task.pinned };
  return draft;
}

/**
 * Adds a run to the counts of its task and batch, or takes it out. Every write takes the old record out and puts the
 * new one in, so no path can leak a slot or free another run's.
 */
export function tally(
  run: Run,
  sign: 1 | -1,
  task: Draft<TaskState>,
  batch: Draft<Batch> | undefined,
  parkedSlots: Map<string, number>,
): void {
  if (isFinal(run.state)) return;
  task[COUNTERS[run.state]] = (task[COUNTERS[run.state]] ?? 0) + sign;
  if (run.keepsSlot && run.state === 'queued') task.continuing = (task.continuing ?? 0) + sign;
  if (run.deferredKey !== undefined) task.deferred = (task.deferred ?? 0) + sign;
  if (isReady(run)) task.ready += sign;
  else if (isPrefetched(run)) task.prefetched = (task.prefetched ?? 0) + sign;
  else if (run.readyQueue) task.pinned = count(task.pinned, pinnedVersion(run), sign);
  if (isOnNode(run)) count(task.runningByKey, run.concurrencyKey, sign);
  else if (run.concurrencyKey && holdsSlot(run)) {
    const key = parkedSlotsKey(run.task, run.concurrencyKey);
    task.parkedWithKey = (task.parkedWithKey ?? 0) + sign;
    parkedSlots.set(key, (parkedSlots.get(key) ?? 0) + sign);
  }
  count(task.unfinishedByVersion, run.inputVersion, sign);
  if (batch) {
    task.batchRuns += sign;
    if (isReady(run)) batch.ready += sign;
    if (run.state === 'running') batch.running += sign;
  }
}

type Counts = Record<string, number>;

function count(counts: Counts | undefined, key: string | undefined, sign: 1 | -1): Counts | undefined {
  if (key === undefined) return counts;
  const changed = counts ?? {};
  const total = (changed[key] ?? 0) + sign;
  if (total === 0) delete changed[key];
  else changed[key] = total;
  return changed;
}
