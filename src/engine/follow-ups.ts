import { clip } from '../model/json.js';
import type { Run } from '../model/run.js';
import { copyRun } from '../model/run-copy.js';
import { recordOutcomes } from './batches/outcomes.js';
import { wakeKey } from './runs/ready-queues.js';
import { leaveChain } from './runs/succession.js';
import type { Transaction } from './transaction/transaction.js';
import { cancelChildren, stopUnsentBatches } from './waits/children.js';
import { tellBatchWaiter, tellWaiters } from './waits/ending.js';

export function needsFollowUp({ ended, endedBatches, cancelling, freedKeys }: Transaction): boolean {
  return ended.length + endedBatches.length + cancelling.length + freedKeys.length > 0;
}

/** Tells whatever depends on the runs and batches that have ended, or freed their key, so far. That may end more. */
export async function followUp(tx: Transaction): Promise<void> {
  while (tx.ended.length + tx.endedBatches.length + tx.cancelling.length > 0) {
    for (const run of tx.cancelling.splice(0)) {
      tx.focusOn(run.task, run.id);
      await cancelChildren(tx, run);
    }
    const ended = tx.ended.splice(0);
    for (const run of new Map(ended.map((each) => [each.task, each])).values()) {
      tx.editTask(run.task).lastRun = withoutPayloads(run);
    }
    for (const run of ended) {
      if (run.successors || run.behind || run.waiters || run.inheritedWaits || run.childBatchIds)
        await followUpRun(tx, run);
    }
    await recordOutcomes(tx, ended);
    for (const batch of tx.endedBatches.splice(0)) {
      tx.focusOn(batch.task);
      await tellBatchWaiter(tx, batch);
    }
  }
  const keys = new Map(tx.freedKeys.splice(0).map((run) => [`${run.task} ${run.concurrencyKey}`, run]));
  const freed = [...keys.values()].filter((run) => tx.task(run.task).queued > tx.task(run.task).ready);
  for (const task of new Set(freed.map((run) => run.task))) {
    tx.focusOn(task);
    // Each touches only the queue of its own key, so they can read at once.
    await Promise.all(freed.filter((run) => run.task === task).map((run) => wakeKey(tx, run)));
  }
  tx.focus = undefined;
}

async function followUpRun(tx: Transaction, run: Run): Promise<void> {
  tx.focusOn(run.task, run.id);
  if (run.successors || run.behind) await leaveChain(tx, run);
  await tellWaiters(tx, run);
  await (run.state === 'cancelled' ? cancelChildren(tx, run) : stopUnsentBatches(tx, run));
}

function withoutPayloads(run: Run): Run {
  const error = run.error && { name: run.error.name, message: clip(run.error.message, 1000) };
  return copyRun(run, {
    input: '{}',
    secretInput: undefined,
    result: undefined,
    error,
    requesters: undefined,
    attempts: undefined,
    waiters: undefined,
    inheritedWaits: undefined,
    files: undefined,
  });
}
