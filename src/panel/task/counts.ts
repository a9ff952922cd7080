import { RunState } from '../../gen/taskwarden/v1/run_pb.js';
import type { Task } from '../../gen/taskwarden/v1/task_pb.js';
import type { Figure } from '../ui/figures.js';
import { runLook } from '../ui/status.js';

const COUNTS = [
  [RunState.RUNNING, 'runningCount'],
  [RunState.QUEUED, 'queuedCount'],
  [RunState.WAITING, 'waitingCount'],
  [RunState.PAUSED, 'pausedCount'],
  [RunState.AWAITING_APPROVAL, 'awaitingApprovalCount'],
] as const;

/** The unfinished runs of these tasks, by state. */
export function unfinishedCounts(tasks: readonly Task[], href?: string): Figure[] {
  return COUNTS.map(([state, field]) => ({
    ...runLook(state),
    count: tasks.reduce((sum, task) => sum + task[field], 0),
    href,
  }));
}
