import { clip } from '../model/json.js';
import type { Run } from '../model/run.js';
import { recordOutcomes } from './batches/outcomes.js';
import { releaseSuccessor, wakeKey } from './runs/ready-queues.js';
import type { Transaction } from './transaction/transaction.js';

/** Tells whatever waited for the runs that have ended or freed their key so far. That may end more runs. */
export async function followUp(tx: Transaction): Promise<void> {
  while (tx.ended.length > 0) {
    const ended = tx.ended.splice(0);
    for (const run of new Map(ended.map((each) => [each.task, each])).values()) {
      tx.editTask(run.task).lastRun = withoutPayloads(run);
    }
    for (const { id, task, successor } of ended) {
      if (!successor) continue;
      tx.focusOn(task, id);
      await releaseSuccessor(tx, successor);
    }
    await recordOutcomes(tx, ended);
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

function withoutPayloads(run: Run): Run {
  const error = run.error && { name: run.error.name, message: clip(run.error.message, 1000) };
  return {
    ...run,
    input: '{}',
    secretInput: undefined,
    result: undefined,
    requesters: undefined,
    attempts: undefined,
    error,
  };
}
