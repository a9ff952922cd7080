import type { AuditEvent, Run } from '../../../src/client/index.js';
import { TICK_MS } from '../plugin/policies.js';
import { type EvidenceIndex, groupBy, isFinal } from './evidence-index.js';

/** The schedule fired, no tick made two runs, and no run of it began before the last had ended. */
export function* tickFaults({ evidence }: EvidenceIndex): Iterable<string> {
  const runs = evidence.runs.filter(({ task }) => task === 'scheduled');
  if (runs.length === 0) yield 'the schedule never fired';
  const isClockSteady = !evidence.faults.some(({ name }) => name.includes('clock'));
  yield* isClockSteady ? repeatedTicks(runs) : ticksRepeatedAtOnce(evidence.events);

  const unfinished = new Set<string>();
  for (const { task, runId, state, action } of evidence.events) {
    if (task !== 'scheduled' || !state) continue;
    if (isFinal(state)) unfinished.delete(runId);
    else if (action === 'run.start' && unfinished.add(runId).size > 1) yield `run ${runId} overlaps the tick before`;
  }
}

function* repeatedTicks(runs: readonly Run[]): Iterable<string> {
  for (const [reason, fired] of groupBy(runs, (run) => run.reason)) {
    if (fired.length > 1) yield `${reason} made ${fired.length} runs`;
  }
  for (const [, fired] of groupBy(runs, ({ createdAt = '' }) => `${Math.floor(Date.parse(createdAt) / TICK_MS)}`)) {
    if (fired.length > 1) yield `the runs ${fired.map(({ id }) => id).join(', ')} were made within one interval`;
  }
}

/** After a step back, the same times come again for other ticks, so a tick is compared only with the one before it. */
function* ticksRepeatedAtOnce(events: readonly AuditEvent[]): Iterable<string> {
  const ticks = events.filter(isTick);
  for (const [index, { action, reason }] of ticks.entries()) {
    if (action === 'run.start' && ticks[index - 1]?.reason === reason) yield `${reason} made two runs in a row`;
  }
}

/** A tick that starts no run is audited as skipped, so neither a pause nor a busy task leaves a gap among these. */
export function isTick({ task, action }: AuditEvent): boolean {
  return task === 'scheduled' && (action === 'run.start' || action === 'schedule.skip');
}
