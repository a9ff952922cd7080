/**
 * A queued run stands in one queue, sorted by rank, or in none while it waits for a time or for another run to end. It
 * begins in its task's own ready queue. If its concurrency key is busy when it reaches the front, it moves to a queue
 * for that key, so that a busy key costs the other keys nothing, and it returns when the key has room.
 */
import type { Run } from '../../model/run.js';
import type { DeployedTask } from '../deployment/deployed-task.js';
import { byRank } from '../transaction/queue-head.js';
import { keyQueue, pinnedQueue } from '../transaction/tallies.js';
import type { Transaction } from '../transaction/transaction.js';
import { confirmPlacement } from './placement.js';
import { RateLimit } from './rates.js';
import { loadSlots, SlotCounter, slotsTakenBy } from './slots.js';
import { expireIfLate } from './start-times.js';

const MOVES_PER_COMMIT = 500;

/** Up to `count` runs that a version may start now, in order. The runs before them that it may not are moved away. */
export async function nextRuns(tx: Transaction, task: DeployedTask, version: string, count: number): Promise<Run[]> {
  const first = await pick(tx, task, version, count, count);
  if (first.isComplete || tx.task(task.name).ready <= first.runs.length) return first.runs;
  return (await pick(tx, task, version, count, count + MOVES_PER_COMMIT)).runs;
}

async function frontOf(tx: Transaction, task: string, version: string, limit: number): Promise<Run[]> {
  const ready = await tx.runs.readyQueue(task, limit);
  if (!tx.task(task).pinned?.[version]) return ready;
  return ready.concat(await tx.runs.readyQueue(pinnedQueue(task, version), limit)).sort(byRank);
}

/** `isComplete` says that a look further down the queue would find no more. */
async function pick(
  tx: Transaction,
  task: DeployedTask,
  version: string,
  count: number,
  depth: number,
): Promise<{ runs: Run[]; isComplete: boolean }> {
  const policy = task.policyFor(tx.task(task.name));
  const front = await frontOf(tx, task.name, version, depth);
  const rate = RateLimit.of(tx, policy);
  await rate?.load([...new Set(front.map((run) => rate.keyOf(run)))]);
  await loadSlots(
    tx,
    task.name,
    front.map((run) => run.concurrencyKey),
  );
  const slots = new SlotCounter(tx, policy);
  const unitsLeft = new Map<string, number>();
  const runs: Run[] = [];
  let isComplete = false;
  for (const run of front) {
    if (isComplete || runs.length === count) break;
    tx.focusOn(run.task, run.id);
    if (expireIfLate(tx, run) || !confirmPlacement(tx, task, version, run)) continue;
    // A run that continues after a wait has its slot, and has been counted against the rate.
    if (run.keepsSlot) {
      runs.push(run);
      continue;
    }
    const room = slots.roomFor(run.concurrencyKey);
    if (room === 'key is busy') {
      tx.amend(run, { readyQueue: keyQueue(run) });
      tx.continueAtOnce();
    }
    if (room !== 'yes') continue;
    if (rate) {
      const key = rate.keyOf(run);
      const units = unitsLeft.get(key) ?? rate.window(key).available;
      unitsLeft.set(key, units - 1);
      if (units < 1) {
        rate.holdBack(run);
        isComplete = key === '';
        continue;
      }
    }
    slots.take(run.concurrencyKey);
    runs.push(run);
  }
  tx.focusOn(task.name);
  return { runs, isComplete: isComplete || runs.length === count };
}

/** Wakes the next runs that wait for a concurrency key, once a run has freed it or the limit has risen. */
export async function wakeKey(tx: Transaction, freed: Pick<Run, 'task' | 'concurrencyKey'>): Promise<void> {
  const state = tx.task(freed.task);
  const concurrency = tx.deployment.tasks.get(freed.task)?.policyFor(state).concurrency ?? 1;
  await loadSlots(tx, freed.task, [freed.concurrencyKey]);
  const taken = slotsTakenBy(tx, freed.task, freed.concurrencyKey ?? '');
  const room = Math.min(Math.max(1, concurrency - taken), MOVES_PER_COMMIT);
  for (const run of await tx.runs.readyQueue(keyQueue(freed), room)) tx.amend(run, { readyQueue: run.task });
}
