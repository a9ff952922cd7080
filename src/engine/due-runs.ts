import type { Run } from '../model/run.js';
import { expireIfLate, placeInQueue } from './runs/start-times.js';
import type { Transaction } from './transaction/transaction.js';
import { endDueWaits } from './waits/ending.js';

const RUNS_PER_COMMIT = 500;
/** How soon the runs that were left alone because of a defect are looked at again. */
const SUSPENDED_MS = 5000;

/**
 * Deals with the runs whose time has come: a backoff, a start time, a deadline for starting, or the end of a wait. It
 * replaces the head's earliest due time, so it must come before the transaction writes any other run.
 */
export async function handleDueRuns(tx: Transaction): Promise<void> {
  if ((tx.head.nextDueAt ?? Number.POSITIVE_INFINITY) > tx.steady) return;
  const { quarantine } = tx;
  const { entries, more, hasGaps } = await quarantine.readable.delayedRuns(RUNS_PER_COMMIT);
  const due = entries.filter((run) => (run.dueAt ?? 0) <= tx.steady);
  const healthy = due.filter(({ id, task }) => !quarantine.runs.has(id) && !quarantine.tasks.has(task));
  const never = Number.POSITIVE_INFINITY;
  const nextDueAt = Math.min(
    entries[due.length]?.dueAt ?? (more && healthy.length > 0 ? tx.steady : never),
    hasGaps || healthy.length < due.length ? tx.steady + SUSPENDED_MS : never,
  );
  tx.head.nextDueAt = nextDueAt === never ? undefined : nextDueAt;
  tx.mustCommit = true;
  tx.runs.remember(healthy);
  for (const { id, task } of healthy) {
    tx.focusOn(task, id);
    await handle(tx, tx.runs.peek(id) as Run);
  }
}

async function handle(tx: Transaction, stored: Run): Promise<void> {
  if (expireIfLate(tx, stored)) return;
  const run = endDueWaits(tx, stored);
  if (run.state !== 'queued' || (run.notBefore ?? Number.POSITIVE_INFINITY) > tx.steady) return;
  tx.amend(run, await placeInQueue(tx, run));
}
