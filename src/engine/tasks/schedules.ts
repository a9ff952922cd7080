/**
 * An interval is a length of time, so its ticks are counted in steady time, and a step of the store's clock neither
 * repeats nor skips one. A cron expression names times of day, so it follows that clock.
 */
import { SCHEDULE } from '../../model/caller.js';
import { isBadRecord } from '../../model/errors.js';
import type { JsonObject } from '../../model/json.js';
import { isFinal } from '../../model/run.js';
import { type ScheduleState, type TaskState, unfinishedRuns } from '../../model/task.js';
import type { Schedule, TaskSpec } from '../../model/task-spec.js';
import type { DeployedTask } from '../deployment/deployed-task.js';
import { admit } from '../runs/admission.js';
import { acceptInput } from '../runs/candidate.js';
import { isRefusal } from '../transaction/command-queue.js';
import type { Transaction } from '../transaction/transaction.js';
import { namesHours, nextTick } from './ticks.js';

/** A tick that no node saw for this long was missed. */
const LATE_MS = 60_000;
/** A clock that goes back further than this was wrong before, and the ticks that it gave then do not count. */
const LONGEST_REPEAT_MS = 24 * 3_600_000;

const lastAnswers = new WeakMap<Schedule, { after: number; tick: number | undefined }>();

/** Each schedule under what its ticks depend on, which is its key in the task's record. */
function byTiming(schedules: readonly Schedule[] = []): Map<string, Schedule> {
  const keyed = new Map<string, Schedule>();
  for (const schedule of schedules) {
    let key = 'cron' in schedule ? `${schedule.cron} ${schedule.timezone}` : `${schedule.everyMs}`;
    while (keyed.has(key)) key += '+';
    keyed.set(key, schedule);
  }
  return keyed;
}

/** A schedule that is new, changed or back again has missed nothing. */
export function forgetOtherSchedules(tx: Transaction, { name, schedules }: TaskSpec): void {
  const present = byTiming(schedules);
  const known = Object.entries(tx.task(name).schedules ?? {});
  const kept = known.filter(([key]) => present.has(key));
  if (kept.length < known.length) tx.editTask(name).schedules = Object.fromEntries(kept);
}

/** The first tick of any of a task's schedules, by the store's clock. */
export function nextScheduledAt(
  schedules: TaskSpec['schedules'],
  state: TaskState,
  clockOffset: number,
): number | undefined {
  const ticks = [...byTiming(schedules)].flatMap(([key, schedule]) => {
    const tick = pendingTick(schedule, state.schedules?.[key]?.through);
    return tick === undefined ? [] : [tick - ('everyMs' in schedule ? clockOffset : 0)];
  });
  return ticks.length > 0 ? Math.min(...ticks) : undefined;
}

/** The first tick that has not been dealt with. */
function pendingTick(schedule: Schedule, after: number | undefined): number | undefined {
  if (after === undefined) return undefined;
  let answer = lastAnswers.get(schedule);
  if (answer?.after !== after) {
    answer = { after, tick: nextTick(schedule, after) };
    lastAnswers.set(schedule, answer);
  }
  return answer.tick;
}

/** Deals with the ticks that are due. Whichever node's transaction comes first does so for all. */
export async function fireSchedules(tx: Transaction): Promise<void> {
  for (const task of tx.deployment.scheduled) {
    if (!tx.focusOn(task.name)) continue;
    for (const [key, schedule] of byTiming(task.policy.schedules)) {
      const now = 'everyMs' in schedule ? tx.steady : tx.now;
      const stored = tx.task(task.name).schedules?.[key] ?? {};
      let state: ScheduleState = { ...stored, through: resumeFrom(schedule, stored, now) };
      const tick = pendingTick(schedule, state.through);
      if (tick !== undefined && tick <= now)
        state = { ...state, ...(await fire(tx, task, schedule, state, tick, now)), through: now };
      if (state.through !== stored.through)
        tx.editTask(task.name).schedules = { ...tx.task(task.name).schedules, [key]: state };
      tx.continueAt(tx.steady + (pendingTick(schedule, state.through) ?? Number.POSITIVE_INFINITY) - now);
    }
  }
}

/** After the clock has gone back, a schedule goes on from there. But a named time of day that has fired does not again. */
function resumeFrom(schedule: Schedule, { through, lastTick = 0 }: ScheduleState, now: number): number {
  if (through === undefined) return now;
  if (through <= now + LATE_MS) return through;
  const wouldRepeat = 'cron' in schedule && namesHours(schedule.cron) && lastTick < now + LONGEST_REPEAT_MS;
  return wouldRepeat ? Math.max(now, lastTick) : now;
}

/** Resolves to the tick and its run, if one was started. */
async function fire(
  tx: Transaction,
  task: DeployedTask,
  schedule: Schedule,
  { runId }: ScheduleState,
  first: number,
  now: number,
): Promise<ScheduleState | undefined> {
  const { name, version } = task.policy;
  const timeOf = (tick: number): string => new Date(tick + tx.now - now).toISOString();
  const skip = (detail: string): undefined => {
    tx.editTask(name);
    tx.audit(SCHEDULE, { action: 'schedule.skip', detail }, { task: name, version });
  };
  let tick: number | undefined = first;
  if (first <= now - LATE_MS && !schedule.catchUp) {
    const stepped = (tx.head.clockSteppedAt ?? 0) > tx.steady - LATE_MS;
    skip(`${stepped ? 'the clock stepped past' : 'no node was up for'} the ticks from ${timeOf(first)}`);
    tick = nextTick(schedule, now - LATE_MS);
    if (tick === undefined || tick > now) return undefined;
  }
  if (tx.task(name).paused) return skip('the task is paused');
  try {
    const last = runId && unfinishedRuns(tx.task(name)) > 0 ? await tx.runs.get(runId) : undefined;
    if (last && !isFinal(last.state)) return skip(`run ${last.id} is still ${last.state.replace('_', ' ')}`);
    const candidate = acceptInput(task, tx.keyring, JSON.parse(schedule.input) as JsonObject);
    const caller = { ...SCHEDULE, reason: `the tick of ${timeOf(tick)}` };
    return { lastTick: tick, runId: (await admit(tx, caller, candidate, { action: 'run.start' })).run.id };
  } catch (error) {
    if (!isRefusal(error) && !isBadRecord(error)) throw error;
    return skip(error.message);
  }
}
