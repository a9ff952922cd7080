import { TICK_MS } from '../plugin/policies.js';
import { type Dossier, groupBy, isFinal } from './dossier.js';

/** The schedule fired, no tick made two runs, and no run of it began before the last had ended. */
export function* tickFaults({ evidence }: Dossier): Iterable<string> {
  const runs = evidence.runs.filter(({ task }) => task === 'scheduled');
  if (runs.length === 0) yield 'the schedule never fired';
  for (const [reason, fired] of groupBy(runs, (run) => run.reason)) {
    if (fired.length > 1) yield `${reason} made ${fired.length} runs`;
  }
  for (const [, fired] of groupBy(runs, ({ createdAt = '' }) => `${Math.floor(Date.parse(createdAt) / TICK_MS)}`)) {
    if (fired.length > 1) yield `the runs ${fired.map(({ id }) => id).join(', ')} were made within one interval`;
  }

  const unfinished = new Set<string>();
  for (const { task, runId, state, action } of evidence.events) {
    if (task !== 'scheduled' || !state) continue;
    if (isFinal(state)) unfinished.delete(runId);
    else if (action === 'run.start' && unfinished.add(runId).size > 1) yield `run ${runId} overlaps the tick before`;
  }
}
