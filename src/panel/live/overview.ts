import type { Batch } from '../../gen/taskwarden/v1/batch_pb.js';
import { BatchState } from '../../gen/taskwarden/v1/batch_pb.js';
import { type Run, RunState } from '../../gen/taskwarden/v1/run_pb.js';
import type { LoadError, Task } from '../../gen/taskwarden/v1/task_pb.js';
import type { WatchStatusResponse } from '../../gen/taskwarden/v1/task_service_pb.js';
import { client } from '../api/client.js';
import { noteChange } from './changes.js';
import { Observable } from './observable.js';
import { coalesced } from './pacing.js';

/** The watch starts afresh after this many finished runs, which bounds how far a slow browser can fall behind. */
const FINISHED_PER_WATCH = 2000;
/** Short, because the listing is also how a server that has gone silent is noticed. */
const LISTING_TIMEOUT_MS = 8000;

export interface Overview {
  readonly tasks: ReadonlyMap<string, Task>;
  readonly loadErrors: readonly LoadError[];
  readonly running: ReadonlyMap<string, Run>;
  readonly batches: ReadonlyMap<string, Batch>;
}

/** Undefined until the tasks have been listed. */
export const overview = new Observable<Overview | undefined>(undefined);

const tasks = new Map<string, Task>();
const running = new Map<string, Run>();
const batches = new Map<string, Batch>();
let loadErrors: readonly LoadError[] = [];
let taskUpdates = 0;

function publish(): void {
  overview.set({ tasks, loadErrors, running, batches });
}

const publishSoon = coalesced(publish);

export function forgetOverview(): void {
  for (const map of [tasks, running, batches]) map.clear();
  loadErrors = [];
  overview.set(undefined);
}

/** Fetches what no watch carries (load errors), and the tasks for the times when a page has borrowed the stream. */
export async function listTasks(signal: AbortSignal): Promise<void> {
  const updatesBefore = taskUpdates;
  const listed = await client.listTasks({}, { timeoutMs: LISTING_TIMEOUT_MS, signal });
  loadErrors = listed.loadErrors;
  // Whatever the watch delivered meanwhile may be newer than this answer.
  if (taskUpdates === updatesBefore) {
    tasks.clear();
    for (const task of listed.tasks) tasks.set(task.name, task);
  }
  publish();
  noteChange();
}

/** Always begins with a snapshot: only the present matters here, and a gap may hold millions of changes. */
export async function watchEverything(signal: AbortSignal): Promise<void> {
  let fresh = true;
  let finished = 0;
  for await (const { update } of client.watchStatus({}, { signal })) {
    if (fresh) {
      running.clear();
      batches.clear();
      fresh = false;
    }
    if (apply(update)) noteChange();
    publishSoon();
    if (update.case === 'run' && update.value.finishedAt && ++finished >= FINISHED_PER_WATCH) break;
  }
}

/** Returns false for mere progress, which changes no list. */
function apply(update: WatchStatusResponse['update']): boolean {
  switch (update.case) {
    case 'task':
      taskUpdates++;
      keep(tasks, update.value.name, update.value, !update.value.removed);
      return true;
    case 'batch':
      keep(batches, update.value.id, update.value, update.value.state === BatchState.RUNNING);
      return true;
    case 'run': {
      const run = update.value;
      const before = running.get(run.id);
      keep(running, run.id, run, run.state === RunState.RUNNING);
      return !before || !sameStanding(before, run);
    }
    default:
      return false;
  }
}

function keep<T>(map: Map<string, T>, key: string, value: T, wanted: boolean): void {
  if (wanted) map.set(key, value);
  else map.delete(key);
}

/** Whether two views of a run differ in progress at most. */
export function sameStanding(a: Run, b: Run): boolean {
  return a.state === b.state && a.attempt === b.attempt && a.stopRequested?.kind === b.stopRequested?.kind;
}

/** A fetched run, with the newer progress that a watch has seen in the same attempt. */
export function withProgress(run: Run, watched: Run | undefined): Run {
  const applies = run.state === RunState.RUNNING && watched?.progress && sameStanding(run, watched);
  return applies ? { ...run, progress: watched.progress } : run;
}
