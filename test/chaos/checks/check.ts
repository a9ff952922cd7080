import type { Evidence } from '../evidence.js';
import { batchFaults } from './batches.js';
import { type Check, Dossier } from './dossier.js';
import { executedWithoutLeave } from './executions.js';
import { limitsPassed } from './limits.js';
import { lostWork } from './losses.js';
import { misreported } from './outcomes.js';
import { tickFaults } from './ticks.js';
import { trailFaults } from './trail.js';
import { watchFaults } from './watches.js';

const CHECKS = {
  'lost runs, changes or checkpoints': lostWork,
  'executions without leave': executedWithoutLeave,
  'limits passed': limitsPassed,
  'misreported outcomes': misreported,
  'gaps or repeats in watches': watchFaults,
  'gaps or repeats in the audit trail': trailFaults,
  'wrong batch counts or results': batchFaults,
  'wrong schedule ticks': tickFaults,
  'task counters not back at zero': ({ evidence }) =>
    evidence.tasks
      .filter((task) => task.runningCount || task.queuedCount || task.pausedCount || task.status !== 'idle')
      .map(
        ({ name, status, runningCount, queuedCount, pausedCount }) =>
          `${name} is ${status}, with ${runningCount} running, ${queuedCount} queued and ${pausedCount} paused`,
      ),
  'leftover processes': ({ evidence }) => evidence.leftovers,
  'unexpected errors, exits or stalls': ({ evidence }) => evidence.incidents,
} satisfies Record<string, Check>;

export type CheckName = keyof typeof CHECKS;

export interface Verdict {
  readonly violations: Record<CheckName, string[]>;
  readonly overruns: Dossier['overruns'];
}

export function check(evidence: Evidence): Verdict {
  const dossier = new Dossier(evidence);
  const found = Object.entries(CHECKS).map(([name, find]) => [name, [...find(dossier)]]);
  return { violations: Object.fromEntries(found), overruns: dossier.overruns };
}
