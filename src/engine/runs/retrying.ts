import type { Caller } from '../../model/caller.js';
import { ServiceError } from '../../model/errors.js';
import { isFinal, type Run } from '../../model/run.js';
import { taskNamed } from '../not-found.js';
import type { Transaction } from '../transaction/transaction.js';
import { admit, loadDedupKeys } from './admission.js';
import { withRequesters } from './approval.js';
import { type Candidate, candidateOf, storedInput } from './candidate.js';
import { holdersOf, join } from './duplicates.js';
import { aboutRun, wrongState } from './wrong-state.js';

const action = 'run.retry';

/** A final state stays final, so a retry is a new run. It is admitted, and approved, like any other. */
export async function retry(tx: Transaction, run: Run, caller: Caller): Promise<Run> {
  if (!isFinal(run.state) || run.state === 'succeeded') {
    throw wrongState(run, 'only a run that ended without success can be retried');
  }
  if (run.retriedAs) return joinRetry(tx, run, run.retriedAs, caller);
  const candidate = candidateOfRetry(tx, run);
  if (run.savedKey) await assertNoDuplicate(tx, run, candidate);
  const { priority, timeoutMs, savedKey, savedSteps } = run;
  const earlierRequesters = [run.actor, ...(run.requesters ?? [])];
  const requesters = withRequesters({ actor: caller.actor }, earlierRequesters);
  const terms = { action, priority, timeoutMs, savedKey, savedSteps, requesters, retryOf: run.id };
  let { run: next } = await admit(tx, caller, candidate, terms);
  const all = withRequesters(next, earlierRequesters);
  if (all !== next.requesters && !isFinal(next.state)) next = tx.amend(next, { requesters: all });
  tx.amend(run, { retriedAs: next.id, secretInput: undefined, savedKey: undefined, savedSteps: undefined });
  if (savedKey && next.savedKey !== savedKey) tx.droppedSaves.push(savedKey);
  tx.audit(caller, { action, detail: `retried as run ${next.id}` }, aboutRun(run));
  return next;
}

async function joinRetry(tx: Transaction, run: Run, retryId: string, caller: Caller): Promise<Run> {
  const earlier = await tx.runs.get(retryId);
  if (earlier && !isFinal(earlier.state)) {
    return join(tx, caller, earlier, { action, detail: `joined the retry of run ${run.id}` });
  }
  const message = `run ${run.id} was already retried as run ${retryId}: look at that one, and retry it if need be`;
  throw new ServiceError('failed_precondition', 'ALREADY_RETRIED', message, { metadata: { run_id: retryId } });
}

/** A version that would ignore one of its fields must not come to accept the input by way of a retry. */
function candidateOfRetry(tx: Transaction, run: Run): Candidate {
  const task = taskNamed(tx.deployment, run.task);
  const metadata = { run_id: run.id };
  if (run.secretInput !== undefined && !tx.keyring.canUnseal(run.secretInput)) {
    const message = `the secret fields of run ${run.id} were encrypted with a key that has been discarded: start a new run`;
    throw new ServiceError('failed_precondition', 'SECRETS_LOST', message, { metadata });
  }
  const stored = storedInput(tx.keyring, run);
  const fits = task.live.map((version) => ({ version, fit: version.fit(stored, task.version(run.inputVersion)) }));
  for (const { version, fit } of fits) {
    if (fit.problem === undefined) return candidateOf(task, tx.keyring, version.spec.version, fit);
  }
  const message = `no live version of ${run.task} accepts the whole input of run ${run.id} (${fits[0]?.fit.problem}): start a new run`;
  throw new ServiceError('invalid_argument', 'INVALID_INPUT', message, { metadata });
}

/** A retry that joined another run would lose its checkpoint, and the caller would not know. */
async function assertNoDuplicate(tx: Transaction, run: Run, candidate: Candidate): Promise<void> {
  const keys = await loadDedupKeys(tx, taskNamed(tx.deployment, run.task), candidate);
  const active = holdersOf(tx, keys).find((other) => !isFinal(other.state) && other.stop?.kind !== 'cancel');
  if (!active) return;
  const message = `run ${run.id} has a checkpoint, but run ${active.id} of the same input is ${active.state.replace('_', ' ')} without it: let that one finish, or cancel it and retry again`;
  throw new ServiceError('already_exists', 'DUPLICATE_ACTIVE', message, { metadata: { run_id: active.id } });
}
