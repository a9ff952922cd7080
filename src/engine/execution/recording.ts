import { isPrefetched, logWeight, type Run, type RunError } from '../../model/run.js';
import { outlastOutage } from '../outages.js';
import { end, settle } from '../runs/settling.js';
import { isRefusal } from '../transaction/command-queue.js';
import type { Transaction } from '../transaction/transaction.js';
import { CALLS, type CallContext, Later } from './calls.js';
import { claim } from './claim.js';
import type { Execution, PendingCall } from './execution.js';

/** Stores the start of a prefetched run, once its runner has reported that. */
export function recordStart(tx: Transaction, execution: Execution, run: Run): Run {
  if (!execution.hasStarted || !isPrefetched(run)) return run;
  // Its batch has stopped meanwhile, and must look for running items once more.
  if (run.batchId && tx.batch(run.batchId)?.runningCancelled) tx.editBatch(run.batchId).runningCancelled = undefined;
  return claim(tx, run, execution.placement.plugin.spec);
}

export async function answerCall(context: CallContext, { name, args, resolve, reject }: PendingCall): Promise<void> {
  const { tx, execution, options } = context;
  const handler = CALLS[name] as (context: CallContext, ...args: readonly unknown[]) => unknown;
  let answer: () => void;
  try {
    const value = await handler(context, ...args);
    const hasEnded = (): boolean => execution.outcome !== undefined;
    answer = () =>
      value instanceof Later
        ? outlastOutage(options.clock, hasEnded, value.reply).then(resolve, reject)
        : resolve(value);
  } catch (error) {
    if (!isRefusal(error)) throw error;
    answer = () => reject(error);
  }
  tx.afterCommit(() => {
    execution.calls.shift();
    answer();
  });
}

/** Stores the log lines that no report is known to have stored, after the run's event `afterSequence`. */
export function recordLines(tx: Transaction, { output }: Execution, afterSequence: number): void {
  if (!output) return;
  const chunks = output.send(afterSequence);
  for (const chunk of chunks) {
    tx.logs.push(chunk);
    tx.weight += logWeight(chunk);
  }
  tx.afterCommit(() => output.confirm(chunks));
}

/** Stores the outcome of an attempt whose code has stopped, with the output that it has not reported. */
export function recordOutcome(tx: Transaction, execution: Execution, stored: Run): Run {
  const { output, outcome, attempt, placement } = execution;
  let run = stored;
  if (!outcome) return run;
  if (output) {
    recordLines(tx, execution, run.sequence);
    if (output.wasReported) tx.endedAttempts.push({ runId: run.id, attempt });
    run = tx.amend(run, output.totals);
  }
  return settle(tx, run, outcome, placement.plugin.spec.keepMs !== undefined);
}

/** Stores as little as it can about an attempt over whose outcome or calls the engine has met a defect. */
export function recordDefect(tx: Transaction, { outcome }: Execution, run: Run, defect: RunError): Run {
  const message = `its code ended as ${outcome?.kind}, but the service met a defect and could not store that`;
  const state = run.state === 'running' ? 'interrupted' : 'failed';
  return end(tx, run, state, {}, { name: 'InternalError', message, cause: defect });
}
