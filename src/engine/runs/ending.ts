import type { Caller } from '../../model/caller.js';
import { clip } from '../../model/json.js';
import { type FinalState, isOnNode, type Run, type RunError, type StopRequest } from '../../model/run.js';
import type { Note } from '../transaction/audit-log.js';
import type { Transaction } from '../transaction/transaction.js';

/** Gives a run its final state, which frees its slot and, unless `patch` keeps it, its dedup key. */
export function finish(
  tx: Transaction,
  run: Run,
  state: FinalState,
  patch: Partial<Run>,
  caller: Caller,
  note: Note,
): Run {
  // Only a run that can be retried has any more use for its secrets and its saved state.
  const retriable = state !== 'succeeded';
  if (!retriable && run.savedKey) tx.droppedSaves.push(run.savedKey);
  const ending = {
    state,
    finishedAt: Math.max(tx.now, run.startedAt ?? run.createdAt, run.attemptStartedAt ?? 0),
    readyQueue: undefined,
    stop: undefined,
    dedupKey: undefined,
    secretInput: retriable ? run.secretInput : undefined,
    savedKey: retriable ? run.savedKey : undefined,
    savedSteps: retriable ? run.savedSteps : undefined,
  };
  if (run.waits || run.withdrawnQuestions || run.earlyAnswers || run.inheritedWaits)
    Object.assign(ending, closedWaits(run, retriable));
  return tx.change(run, Object.assign(ending, patch), caller, note);
}

/** The children that a run still waited for go on, and its retry takes them over. */
function closedWaits({ waits = [], inheritedWaits = [] }: Run, retriable: boolean): Partial<Run> {
  const children = [...waits.filter(({ childId, batchId }) => childId ?? batchId), ...inheritedWaits];
  return {
    waits: undefined,
    withdrawnQuestions: undefined,
    earlyAnswers: undefined,
    inheritedWaits: retriable && children.length > 0 ? children : undefined,
  };
}

export function cancellation({ actor, reason }: { actor: string; reason?: string }, verb = 'cancelled'): RunError {
  return { name: 'Cancelled', message: clip(`${verb} by ${actor}${reason ? `: ${reason}` : ''}`, 2000) };
}

/** Ends a waiting run now. One that a node has keeps its state and slot until the node reports that no code runs. */
export function cancel(tx: Transaction, run: Run, caller: Caller): Run {
  if (isOnNode(run)) return run.stop?.kind === 'cancel' ? run : requestStop(tx, run, 'cancel', caller);
  return finish(tx, run, 'cancelled', { error: cancellation(caller) }, caller, { action: 'run.cancel' });
}

export function requestStop(tx: Transaction, run: Run, kind: StopRequest['kind'], caller: Caller): Run {
  tx.signal(run.node);
  if (kind === 'cancel' && (run.waits || run.inheritedWaits)) tx.cancelling.push(run);
  const stop = { kind, actor: caller.actor, reason: caller.reason, at: tx.now };
  return tx.change(run, { stop }, caller, { action: `run.${kind}` });
}

/** Cancels runs that are not executing, and comes back for more for as long as any of them ends. */
export function cancelWaiting(tx: Transaction, runs: readonly Run[], caller: Caller): void {
  for (const run of runs) if (cancel(tx, run, caller) !== run) tx.continueAtOnce();
}

/** Makes every node look whether the runs of a task that it has prefetched may still start. */
export function holdBackPrefetched(tx: Transaction, task: string): void {
  if (tx.task(task).prefetched) for (const { id } of tx.head.nodes) tx.signal(id);
}
