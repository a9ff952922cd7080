import type { Run } from '../../model/run.js';
import type { TaskSpec } from '../../model/task-spec.js';
import type { Turn } from '../turn/turn.js';

/** How many runs one turn moves between ready queues. */
const MOVES_PER_TURN = 500;

/** No task's name has a space in it. */
function keyLane(run: Run): string {
  return `${run.task} ${run.concurrencyKey}`;
}

/** Up to `count` runs that the task's limits allow to start, in order. Runs whose key is busy step aside on the way. */
export async function nextRuns(turn: Turn, spec: TaskSpec, count: number): Promise<Run[]> {
  const stored = (turn.base.tasks.get(spec.name)?.ready ?? 0) > 0;
  if (spec.concurrencyKey === undefined) return turn.runs.readyQueue(spec.name, count, stored);
  const runs = pickByKey(turn, spec, count, await turn.runs.readyQueue(spec.name, count, stored));
  if (runs.length === count || turn.task(spec.name).ready === runs.length) return runs;
  return pickByKey(turn, spec, count, await turn.runs.readyQueue(spec.name, count + MOVES_PER_TURN, stored));
}

function pickByKey(turn: Turn, spec: TaskSpec, count: number, readyQueue: readonly Run[]): Run[] {
  const task = turn.task(spec.name);
  const taken = { ...task.runningByKey };
  const runs: Run[] = [];
  for (const run of readyQueue) {
    if (runs.length === count) break;
    const key = run.concurrencyKey;
    // A run from before the task had a key shares its limit with all runs of the task.
    if (key === undefined) {
      if (task.running + runs.length < spec.concurrency) runs.push(run);
    } else if ((taken[key] ?? 0) < spec.concurrency) {
      taken[key] = (taken[key] ?? 0) + 1;
      runs.push(run);
    } else {
      turn.amend(run, { readyQueue: keyLane(run) });
      turn.continueAt(turn.now);
    }
  }
  return runs;
}

/** Calls back the runs that stepped aside for a key, now that `vacated` has left it. */
export async function recallKey(turn: Turn, vacated: Run, concurrency = 1): Promise<void> {
  const running = turn.task(vacated.task).runningByKey[vacated.concurrencyKey ?? ''] ?? 0;
  const room = Math.min(Math.max(1, concurrency - running), MOVES_PER_TURN);
  for (const run of await turn.runs.readyQueue(keyLane(vacated), room)) turn.amend(run, { readyQueue: run.task });
}

/** The ready queue of a run that is resumed or approved: none, while an earlier run of its input is still stopping. */
export async function laneOnReturn(turn: Turn, { dedupKey, task }: Run): Promise<string | undefined> {
  if (!dedupKey) return task;
  await turn.runs.loadKeys('dedupKey', [dedupKey]);
  return turn.runs.withKey('dedupKey', dedupKey).some((run) => run.state === 'running') ? undefined : task;
}

/** Lets the run that waited for this one's code to stop join the ready queue. */
export async function releaseSuccessor(turn: Turn, id: string): Promise<void> {
  const run = await turn.runs.get(id);
  if (run?.state === 'queued' && !run.readyQueue && !run.dueAt) turn.amend(run, { readyQueue: run.task });
}

/** Returns the runs whose backoff is over to their ready queues. It must come before the turn delays any run. */
export async function releaseDueRuns(turn: Turn): Promise<void> {
  if ((turn.head.nextDueAt ?? Number.POSITIVE_INFINITY) > turn.now) return;
  const { entries, more } = await turn.runs.delayed(MOVES_PER_TURN);
  const due = entries.filter((run) => (run.dueAt ?? 0) <= turn.now);
  for (const run of due) turn.amend(run, { readyQueue: run.task, dueAt: undefined });
  turn.head.nextDueAt = entries[due.length]?.dueAt ?? (more ? turn.now : undefined);
  turn.mustCommit = true;
}
