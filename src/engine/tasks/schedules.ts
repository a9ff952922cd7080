import { SCHEDULE } from '../../model/caller.js';
import { ServiceError } from '../../model/errors.js';
import type { JsonObject } from '../../model/json.js';
import { isFinal } from '../../model/run.js';
import type { TaskState } from '../../model/task.js';
import type { Schedule } from '../../model/task-spec.js';
import type { Catalog, Plugin } from '../../runner/contract.js';
import { admit } from '../runs/admission.js';
import { candidateOf } from '../runs/candidate.js';
import type { Turn } from '../turn/turn.js';
import { nextTick } from './ticks.js';

/** A tick that no node saw for this long was missed. */
const LATE_MS = 60_000;

const lastAnswers = new WeakMap<Schedule, { after: number; tick: number | undefined }>();

/** The first tick that has not been dealt with. */
export function pendingTick(
  schedule: Schedule | undefined,
  { scheduledThrough: after }: TaskState,
): number | undefined {
  if (!schedule || after === undefined) return undefined;
  let answer = lastAnswers.get(schedule);
  if (answer?.after !== after) {
    answer = { after, tick: nextTick(schedule, after) };
    lastAnswers.set(schedule, answer);
  }
  return answer.tick;
}

/** Deals with the ticks that are due. Whichever node's turn comes first does so for all. */
export async function fireSchedules(turn: Turn, catalog: Catalog): Promise<void> {
  for (const plugin of catalog.plugins.values()) {
    const { name, schedule } = plugin.spec;
    if (!schedule) continue;
    if (turn.task(name).scheduledThrough === undefined) turn.editTask(name).scheduledThrough = turn.now;
    const tick = pendingTick(schedule, turn.task(name));
    if (tick !== undefined && tick <= turn.now) {
      turn.editTask(name).scheduledThrough = turn.now;
      await fire(turn, plugin, schedule, tick);
    }
    turn.continueAt(pendingTick(schedule, turn.task(name)) ?? Number.POSITIVE_INFINITY);
  }
}

async function fire(turn: Turn, { spec, checker }: Plugin, schedule: Schedule, first: number): Promise<void> {
  const skip = (detail: string): void => {
    turn.audit(SCHEDULE, { action: 'schedule.skip', detail }, { task: spec.name, version: spec.version });
  };
  let tick: number | undefined = first;
  if (first <= turn.now - LATE_MS && !schedule.catchUp) {
    skip(`no node was up for the ticks from ${new Date(first).toISOString()}`);
    tick = nextTick(schedule, turn.now - LATE_MS);
    if (tick === undefined || tick > turn.now) return;
  }
  const task = turn.editTask(spec.name);
  if (task.paused) return skip('the task is paused');
  const last = task.scheduledRun ? await turn.runs.get(task.scheduledRun) : undefined;
  if (last && !isFinal(last.state)) return skip(`run ${last.id} is still ${last.state.replace('_', ' ')}`);
  try {
    const candidate = candidateOf(spec, checker.check(JSON.parse(schedule.input) as JsonObject));
    if (candidate.dedupKey) await turn.runs.loadKeys('dedupKey', [candidate.dedupKey]);
    const caller = { ...SCHEDULE, reason: `the tick of ${new Date(tick).toISOString()}` };
    task.scheduledRun = (await admit(turn, caller, candidate, { action: 'run.start' })).run.id;
  } catch (error) {
    if (!(error instanceof ServiceError) || error.code === 'unavailable' || error.code === 'internal') throw error;
    skip(error.message);
  }
}
