/**
 * What format 2 changes in the records that both stores hold. Each function returns the record that it was given when
 * there is nothing to change, so a store can skip the write, and can convert a record again after a crash.
 */
import type { Batch } from '../../model/batch.js';
import type { Run } from '../../model/run.js';
import type { SavedWrite } from '../../model/saved-state.js';
import type { TaskState } from '../../model/task.js';

export type Format1Run = Run & {
  readonly lane?: string;
  readonly successor?: string;
  /** Both parts are JSON text; `steps` is an array of `[name]` or `[name, result]`. */
  readonly saved?: { readonly checkpoint?: string; readonly steps?: string };
};
export type Format1Task = TaskState & {
  readonly unfed?: number;
  readonly lastRun?: Format1Run;
  readonly unservedSince?: number;
  readonly timing?: string;
  readonly scheduledThrough?: number;
  readonly scheduledRun?: string;
};
export type Format1Batch = Batch & { readonly fed?: number };

export interface ConvertedRun {
  readonly run: Run;
  /** It must be stored no later than the run, which no longer holds it. */
  readonly save?: SavedWrite;
}

export function convertRun(old: Format1Run): ConvertedRun {
  const isDelayed = old.dueAt !== undefined && !('notBefore' in old);
  if (old.lane === undefined && old.saved === undefined && old.successor === undefined && !isDelayed)
    return { run: old };
  const { lane, saved, successor, ...rest } = old;
  const run = {
    ...rest,
    ...(lane !== undefined && { readyQueue: lane }),
    ...(successor !== undefined && { successors: [successor] }),
    ...(isDelayed && { notBefore: old.dueAt }),
  };
  const steps = (JSON.parse(saved?.steps ?? '[]') as unknown[]).map((step) => JSON.stringify(step));
  if (saved?.checkpoint === undefined && steps.length === 0) return { run };
  return {
    run: { ...run, savedKey: run.id, savedSteps: steps.length },
    save: { key: run.id, checkpoint: saved?.checkpoint, firstStep: 0, steps },
  };
}

export function convertTask(old: Format1Task): TaskState {
  if (old.unfed === undefined) return old;
  const { unfed, unservedSince: _, timing, scheduledThrough: through, scheduledRun: runId, ...rest } = old;
  return {
    ...rest,
    pendingItems: unfed,
    ...(old.lastRun && { lastRun: convertRun(old.lastRun).run }),
    // A schedule that has no time yet starts afresh, as it would have.
    ...(timing !== undefined &&
      through !== undefined && { schedules: { [timing]: { through, ...(runId !== undefined && { runId }) } } }),
  };
}

export function convertBatch(old: Format1Batch): Batch {
  if (old.fed === undefined) return old;
  const { fed, ...rest } = old;
  return { ...rest, expanded: fed };
}
