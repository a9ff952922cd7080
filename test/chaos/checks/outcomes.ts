import type { Run } from '../../../src/client/index.js';
import type { Execution } from '../plugin/ledger.js';
import { type EvidenceIndex, isFinal, isLoss, policyOf } from './evidence-index.js';

/** Each final state is what the code really did, and everyone was told the same. */
export function* misreported({ evidence, runs, executions }: EvidenceIndex): Iterable<string> {
  const cancelled = new Set(evidence.changes.flatMap(({ action, target }) => (action === 'run.cancel' ? target : [])));
  const stopped = new Set(evidence.batches.flatMap(({ id, stopReason }) => (stopReason ? id : [])));
  for (const run of runs.values()) {
    const all = executions.get(run.id) ?? [];
    const last = all.find(({ attempt }) => attempt === run.attempt);
    const problem = contradiction(
      run,
      last,
      cancelled.has(run.id) || cancelled.has(run.parentRunId) || stopped.has(run.batchId),
    );
    if (problem) yield `run ${run.id} is ${run.state}, but ${problem}`;
    for (const { number, error } of run.attempts) {
      const execution = all.find(({ attempt }) => attempt === number);
      if (error?.name === 'Error' && !threw(execution, error.message)) {
        yield `attempt ${number} of run ${run.id} has an error that it did not throw: ${error.message}`;
      }
    }
  }

  const told = [
    ...evidence.starts.map(({ run }) => run),
    ...evidence.watches.flatMap((watch) => watch.runs),
    ...evidence.sentBatches.flatMap(({ results }) => results.map(({ run }) => run)),
  ];
  for (const { runId, state, result } of told) {
    const run = runs.get(runId);
    if (!runId || !isFinal(state) || (run?.state === state && run.result === result)) continue;
    yield `a caller saw run ${runId} as ${state} (${result}), and it is stored as ${run?.state} (${run?.result})`;
  }
}

function threw(execution: Execution | undefined, message: string | undefined): boolean {
  return execution?.end === 'threw' && execution.id === message;
}

/** An attempt that was lost or timed out has an outcome of its own, and a cancel may then end the run that waits to retry. */
function finishedUnharmed(run: Run, last: Execution | undefined): boolean {
  const ended = run.attempts.find(({ number }) => number === run.attempt);
  return last?.end === 'returned' && !isLoss(ended?.error) && ended?.error?.name !== 'TimeoutError';
}

function contradiction(run: Run, last: Execution | undefined, mayBeCancelled: boolean): string | false {
  const { retry } = policyOf(run.task);
  const unsuccessful = ['failed', 'timed_out', 'interrupted'].includes(run.state);
  if (unsuccessful && run.attempt < (retry?.attempts ?? 1) && !mayBeCancelled) return 'it had attempts left';
  switch (run.state) {
    case 'succeeded':
      return (last?.end !== 'returned' || last.id !== run.result) && 'its last attempt did not return that result';
    case 'failed':
      return !threw(last, run.error?.message) && `its last attempt did not throw "${run.error?.message}"`;
    case 'timed_out':
      return run.timeoutMs === undefined && 'it had no timeout';
    case 'cancelled':
      return mayBeCancelled ? finishedUnharmed(run, last) && 'its code finished' : 'nobody cancelled it';
    default:
      return false;
  }
}
