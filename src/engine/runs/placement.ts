/**
 * A run may only execute on a version of its task that accepts its whole input, and that is the approved version if it
 * needs approval. This is checked when a run reaches the front of its task's ready queue. One that this node may not run
 * is pinned: it moves to the queue of a version that may, or to a queue that no node reads. When the live versions
 * change, all pinned runs return to the task's own queue, to be checked afresh.
 */
import type { Run } from '../../model/run.js';
import type { DeployedTask } from '../deployment/deployed-task.js';
import { pinnedQueue } from '../transaction/tallies.js';
import type { Transaction } from '../transaction/transaction.js';
import { acceptsRun, approvedVersionOf, askForApproval } from './approval.js';

const MOVES_PER_COMMIT = 500;

/** Whether a version may execute the run now. If not, the run has been moved out of that version's way. */
export function confirmPlacement(tx: Transaction, task: DeployedTask, own: string, run: Run): boolean {
  const approved = approvedVersionOf(run);
  if (approved === undefined && !task.policy.approval && run.inputVersion === own) return true;
  const able = task.live.filter((version) => acceptsRun(tx, task, version, run)).map(({ spec }) => spec.version);
  const allowed = able.filter((version) => (approved === undefined ? !task.policy.approval : version === approved));
  if (allowed.includes(own)) return true;
  if (allowed.length === 0 && able.length > 0) {
    askForApproval(tx, run);
  } else {
    tx.editTask(task.name).pinnedFor = task.signature;
    tx.amend(run, { readyQueue: pinnedQueue(task.name, allowed[0] ?? '') });
  }
  tx.continueAtOnce();
  return false;
}

/** Returns the runs that were pinned under other live versions. False while some are left, and none may be pinned. */
export async function unpinOutdated(tx: Transaction, task: DeployedTask): Promise<boolean> {
  const versions = (): string[] => Object.keys(tx.task(task.name).pinned ?? {});
  if (tx.task(task.name).pinnedFor === task.signature) return true;
  let hasMoved = false;
  for (const version of versions()) {
    for (const run of await tx.runs.readyQueue(pinnedQueue(task.name, version), MOVES_PER_COMMIT)) {
      tx.amend(run, { readyQueue: task.name });
      tx.continueAtOnce();
      hasMoved = true;
    }
  }
  // If none could be moved, only damaged runs are left.
  return !hasMoved || versions().length === 0;
}
