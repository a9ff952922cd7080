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
  /** Both parts are JSON text; `steps` is an array of `[name]` or `[name, result]`. */
  readonly saved?: { readonly checkpoint?: string; readonly steps?: string };
};
export type Format1Task = TaskState & { readonly unfed?: number; readonly lastRun?: Format1Run };
export type Format1Batch = Batch & { readonly fed?: number };

export interface ConvertedRun {
  readonly run: Run;
  /** It must be stored no later than the run, which no longer holds it. */
  readonly save?: SavedWrite;
}

export function convertRun(old: Format1Run): ConvertedRun {
  if (old.lane === undefined && old.saved === undefined) return { run: old };
  const { lane, saved, ...rest } = old;
  const run = lane === undefined ? rest : { ...rest, readyQueue: lane };
  const steps = (JSON.parse(saved?.steps ?? '[]') as unknown[]).map((step) => JSON.stringify(step));
  if (saved?.checkpoint === undefined && steps.length === 0) return { run };
  return {
    run: { ...run, savedKey: run.id, savedSteps: steps.length },
    save: { key: run.id, checkpoint: saved?.checkpoint, firstStep: 0, steps },
  };
}

export function convertTask(old: Format1Task): TaskState {
  if (old.unfed === undefined) return old;
  const { unfed, ...rest } = old;
  const task = { ...rest, pendingItems: unfed };
  return old.lastRun ? { ...task, lastRun: convertRun(old.lastRun).run } : task;
}

export function convertBatch(old: Format1Batch): Batch {
  if (old.fed === undefined) return old;
  const { fed, ...rest } = old;
  return { ...rest, expanded: fed };
}
