/**
 * A run that waits for its concurrency key is woken when a run of that key frees a slot. A higher `concurrency`, from a
 * deploy or an operator, makes room without that. No record lists the keys that are waited for, so the task's queued runs
 * are read through, a page in each commit. The task's record says how far, so that any node goes on after a crash.
 */
import { wakeKey } from '../runs/ready-queues.js';
import { keyQueue } from '../transaction/tallies.js';
import type { Transaction } from '../transaction/transaction.js';

const RUNS_PER_COMMIT = 500;

export async function wakeKeysAfterRaise(tx: Transaction): Promise<void> {
  for (const [name, task] of tx.deployment.tasks) {
    const state = tx.task(name);
    if ((task.policy.concurrencyKey ?? state.keyConcurrency) === undefined || !tx.focusOn(name)) continue;
    const { concurrency } = task.policyFor(state);
    if (concurrency !== state.keyConcurrency) {
      const hasRisen = concurrency > (state.keyConcurrency ?? 0) && state.queued > state.ready;
      Object.assign(tx.editTask(name), { keyConcurrency: concurrency }, hasRisen && { wakingAfter: '' });
    }
    const { wakingAfter } = tx.task(name);
    if (wakingAfter !== undefined) await wakeNextPage(tx, name, wakingAfter);
  }
}

async function wakeNextPage(tx: Transaction, task: string, rank: string): Promise<void> {
  const query = { tasks: [task], after: { task, rank }, limit: RUNS_PER_COMMIT };
  const { entries, more } = await tx.quarantine.readable.listQueue(query);
  const waiting = entries.filter((run) => run.readyQueue === keyQueue(run));
  const keys = new Set(waiting.map(({ concurrencyKey }) => concurrencyKey));
  await Promise.all(Array.from(keys, (concurrencyKey) => wakeKey(tx, { task, concurrencyKey })));
  tx.editTask(task).wakingAfter = more ? entries.at(-1)?.rank : undefined;
  if (more) tx.continueAtOnce();
}
