import type { Evidence } from '../evidence.js';
import { batchFaults } from './batches.js';
import { unexplainedDeaths } from './deaths.js';
import { type Check, EvidenceIndex } from './evidence-index.js';
import { forbiddenExecutions } from './executions.js';
import { needlessInterruptions } from './interruptions.js';
import { limitsPassed } from './limits.js';
import { lostWork } from './losses.js';
import { misreported } from './outcomes.js';
import { tickFaults } from './ticks.js';
import { stalledTimers } from './timers.js';
import { trailFaults } from './trail.js';
import { versionFaults } from './versions.js';
import { waitFaults } from './waits.js';
import { watchFaults } from './watches.js';

const CHECKS = {
  'lost runs, changes or checkpoints': lostWork,
  'executions that were not allowed': forbiddenExecutions,
  'needless interruptions': needlessInterruptions,
  'executions on a wrong version or without approval': versionFaults,
  'limits passed': limitsPassed,
  'misreported outcomes': misreported,
  'gaps or repeats in watches': watchFaults,
  'gaps or repeats in the audit trail': trailFaults,
  'wrong batch counts or results': batchFaults,
  'wrong schedule ticks': tickFaults,
  'stalled retries or schedules': stalledTimers,
  'wrong waits or children': waitFaults,
  'task counters not back at zero': ({ evidence }) =>
    evidence.tasks
      .filter(
        (task) =>
          task.runningCount || task.queuedCount || task.pausedCount || task.waitingCount || task.status !== 'idle',
      )
      .map(
        ({ name, status, runningCount, queuedCount, pausedCount }) =>
          `${name} is ${status}, with ${runningCount} running, ${queuedCount} queued and ${pausedCount} paused`,
      ),
  'deaths of processes that no fault caused': unexplainedDeaths,
  'leftover processes': ({ evidence }) => evidence.leftovers,
  'unexpected errors, exits or stalls': ({ evidence }) => evidence.incidents,
} satisfies Record<string, Check>;

export type CheckName = keyof typeof CHECKS;

export interface Findings {
  readonly violations: Record<CheckName, string[]>;
  readonly overruns: EvidenceIndex['overruns'];
}

export function check(evidence: Evidence): Findings {
  const index = new EvidenceIndex(evidence);
  const found = Object.entries(CHECKS).map(([name, find]) => [name, [...find(index)]]);
  return { violations: Object.fromEntries(found), overruns: index.overruns };
}
