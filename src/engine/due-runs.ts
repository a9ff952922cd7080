import type { Run } from '../model/run.js';
import { expireIfLate, placeInQueue } from './runs/start-times.js';
import type { Transaction } from './transaction/transaction.js';
import { endDueWaits } from './waits/ending.js';

const RUNS_PER_COMMIT = 500;
/** How soon the runs of a task that is suspended after a defect are looked at again. */
const SUSPENDED_MS = 5000;

/**
 * Deals with the runs whose time has come: a backoff, a start time, a deadline for starting, or the end of a wait. It
 * replaces the head's earliest due time, so it must come before the transaction writes any other run.
 */
export async function handleDueRuns(tx: Transaction): Promise<void> {
  if ((tx.head.nextDueAt ?? Number.POSITIVE_INFINITY) > tx.steady) return;
  const { entries, more } = await tx.store.delayedRuns(RUNS_PER_COMMIT);
  const due = entries.filter((run) => (run.dueAt ?? 0) <= tx.steady);
  tx.head.nextDueAt = entries[due.length]?.dueAt ?? (more ? tx.steady : undefined);
  tx.mustCommit = true;
  tx.runs.remember(due);
  for (const { id, task } of due) {
    if (tx.focusOn(task, id)) await handle(tx, tx.runs.peek(id) as Run);
    else tx.head.nextDueAt = Math.min(tx.head.nextDueAt ?? Number.POSITIVE_INFINITY, tx.steady + SUSPENDED_MS);
  }
}

async function handle(tx: Transaction, stored: Run): Promise<void> {
  if (expireIfLate(tx, stored)) return;
  const run = endDueWaits(tx, stored);
  if (run.state !== 'queued' || (run.notBefore ?? Number.POSITIVE_INFINITY) > tx.steady) return;
  tx.amend(run, await placeInQueue(tx, run));
}
