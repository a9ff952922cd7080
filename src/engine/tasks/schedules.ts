/**
 * An interval is a length of time, so its ticks are counted in steady time, and a step of the store's clock neither
 * repeats nor skips one. A cron expression names times of day, so it follows that clock.
 */
import { SCHEDULE } from '../../model/caller.js';
import type { JsonObject } from '../../model/json.js';
import { isFinal } from '../../model/run.js';
import type { TaskState } from '../../model/task.js';
import type { Schedule } from '../../model/task-spec.js';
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

/** What a schedule's ticks depend on. */
export function timingOf(schedule: Schedule | undefined): string | undefined {
  return schedule && ('cron' in schedule ? `${schedule.cron} ${schedule.timezone}` : `${schedule.everyMs}`);
}

/** By the store's clock. */
export function nextScheduledAt(
  schedule: Schedule | undefined,
  state: TaskState,
  clockOffset: number,
): number | undefined {
  const tick = schedule && pendingTick(schedule, state);
  return tick && schedule && 'everyMs' in schedule ? tick - clockOffset : tick;
}

/** The first tick that has not been dealt with. */
function pendingTick(schedule: Schedule, { scheduledThrough: after }: TaskState): number | undefined {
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
    const { name, schedule } = task.policy;
    if (!schedule || !tx.focusOn(name)) continue;
    const now = 'everyMs' in schedule ? tx.steady : tx.now;
    const through = resumeFrom(schedule, tx.task(name), now);
    if (through !== tx.task(name).scheduledThrough) tx.editTask(name).scheduledThrough = through;
    const tick = pendingTick(schedule, tx.task(name));
    if (tick !== undefined && tick <= now) {
      tx.editTask(name).scheduledThrough = now;
      await fire(tx, task, schedule, tick, now);
    }
    tx.continueAt(tx.steady + (pendingTick(schedule, tx.task(name)) ?? Number.POSITIVE_INFINITY) - now);
  }
}

/** After the clock has gone back, a schedule goes on from there. But a named time of day that has fired does not again. */
function resumeFrom(schedule: Schedule, { scheduledThrough, lastTick = 0 }: TaskState, now: number): number {
  if (scheduledThrough === undefined) return now;
  if (scheduledThrough <= now + LATE_MS) return scheduledThrough;
  const wouldRepeat = 'cron' in schedule && namesHours(schedule.cron) && lastTick < now + LONGEST_REPEAT_MS;
  return wouldRepeat ? Math.max(now, lastTick) : now;
}

async function fire(
  tx: Transaction,
  task: DeployedTask,
  schedule: Schedule,
  first: number,
  now: number,
): Promise<void> {
  const { name, version } = task.policy;
  const timeOf = (tick: number): string => new Date(tick + tx.now - now).toISOString();
  const skip = (detail: string): void => {
    tx.audit(SCHEDULE, { action: 'schedule.skip', detail }, { task: name, version });
  };
  let tick: number | undefined = first;
  if (first <= now - LATE_MS && !schedule.catchUp) {
    const stepped = (tx.head.clockSteppedAt ?? 0) > tx.steady - LATE_MS;
    skip(`${stepped ? 'the clock stepped past' : 'no node was up for'} the ticks from ${timeOf(first)}`);
    tick = nextTick(schedule, now - LATE_MS);
    if (tick === undefined || tick > now) return;
  }
  const state = tx.editTask(name);
  if (state.paused) return skip('the task is paused');
  const last = state.scheduledRun ? await tx.runs.get(state.scheduledRun) : undefined;
  if (last && !isFinal(last.state)) return skip(`run ${last.id} is still ${last.state.replace('_', ' ')}`);
  try {
    const candidate = acceptInput(task, tx.keyring, JSON.parse(schedule.input) as JsonObject);
    const caller = { ...SCHEDULE, reason: `the tick of ${timeOf(tick)}` };
    state.scheduledRun = (await admit(tx, caller, candidate, { action: 'run.start' })).run.id;
    state.lastTick = tick;
  } catch (error) {
    if (!isRefusal(error)) throw error;
    skip(error.message);
  }
}
