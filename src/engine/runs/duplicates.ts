import { isHalted } from '../../model/batch.js';
import type { Caller } from '../../model/caller.js';
import { digest } from '../../model/json.js';
import { isFinal, isOnNode, type Run } from '../../model/run.js';
import type { DeployedTask } from '../deployment/deployed-task.js';
import { equivalentInput } from '../deployment/equivalent-input.js';
import type { Transaction } from '../transaction/transaction.js';
import { withRequesters } from './approval.js';
import { type Candidate, identityText, noteWithInput } from './candidate.js';

/**
 * The dedup keys that a run of the same input may hold: the candidate's own, first, and those that the input had under
 * other versions of the task, or before secrets were encrypted. They must be loaded before `findDuplicate` is called.
 */
export function dedupKeysOf(tx: Transaction, task: DeployedTask, candidate: Candidate): string[] {
  const { identity, version, input, secretInput } = candidate;
  const { keyring } = tx;
  const keys = [identity];
  if (secretInput !== undefined && keyring.encrypts)
    keys.push(digest(identityText(task.name, JSON.parse(secretInput))));
  if (task.known.length === 1 && version !== undefined) return keys;
  const own = task.version(version);
  const { unfinishedByVersion = {} } = tx.task(task.name);
  for (const other of task.known) {
    if (other === own || !unfinishedByVersion[other.spec.version]) continue;
    const equivalent = equivalentInput(secretInput ?? input, own, other);
    if (equivalent === undefined) continue;
    const text = identityText(task.name, equivalent);
    keys.push(digest(text), keyring.digest(text));
  }
  return [...new Set(keys)];
}

export function holdersOf(tx: Transaction, keys: readonly string[]): Run[] {
  return keys.flatMap((key) => tx.runs.withKey('dedupKey', key));
}

/** The run that an identical input may join, or whose result it may reuse. */
export function findDuplicate(
  tx: Transaction,
  { policy }: DeployedTask,
  candidate: Candidate,
  keys: readonly string[],
): Run | undefined {
  for (const run of holdersOf(tx, keys)) {
    if (!isFinal(run.state)) {
      const hasStarted = run.startedAt !== undefined || isOnNode(run);
      const isEnding = run.stop?.kind === 'cancel' || (run.batchId !== undefined && isHalted(tx.batch(run.batchId)));
      if (!isEnding && !(policy.dedupQueuedOnly && hasStarted)) return run;
    } else if (run.version === candidate.version && tx.now < (run.finishedAt ?? 0) + (policy.keepMs ?? 0)) {
      return run;
    } else {
      tx.amend(run, { dedupKey: undefined });
    }
  }
  return undefined;
}

/** Lets an existing run answer a request. Whoever asked can then not approve it. */
export function join(
  tx: Transaction,
  caller: Caller,
  run: Run,
  { action, detail, batchId }: { action: string; detail: string; batchId?: string },
): Run {
  const about = { task: run.task, version: run.version, runId: run.id, batchId };
  tx.audit(caller, noteWithInput({ action, outcome: 'joined', detail }, run.input), about);
  const requesters = withRequesters(run, [caller.actor]);
  return isFinal(run.state) || requesters === run.requesters ? run : tx.amend(run, { requesters });
}
