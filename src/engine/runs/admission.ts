import type { Caller } from '../../model/caller.js';
import { newId, serialOf, sortable } from '../../model/ids.js';
import { isFinal, type Run } from '../../model/run.js';
import type { TaskSpec } from '../../model/task-spec.js';
import type { DeployedTask } from '../deployment/deployed-task.js';
import { taskNamed } from '../not-found.js';
import type { Transaction } from '../transaction/transaction.js';
import { assertRoom } from './busy-rule.js';
import { type Candidate, noteWithInput } from './candidate.js';
import { dedupKeysOf, findDuplicate, holdersOf, join } from './duplicates.js';

type Inherited = 'priority' | 'timeoutMs' | 'requesters' | 'retryOf' | 'savedKey' | 'savedSteps';

/** What a new run is given besides its input. */
export interface Terms extends Partial<Pick<Run, Inherited | 'batchId' | 'batchIndex' | 'batchKey'>> {
  readonly action: string;
}

export interface Admitted {
  readonly run: Run;
  readonly deduplicated: boolean;
}

/** An identical input joins; otherwise the busy rule applies. */
export async function admit(tx: Transaction, caller: Caller, candidate: Candidate, terms: Terms): Promise<Admitted> {
  const task = taskNamed(tx.deployment, candidate.task);
  const keys = await loadDedupKeys(tx, task, candidate);
  const duplicate = findDuplicate(tx, task, candidate, keys);
  if (duplicate) {
    const kept = isFinal(duplicate.state);
    const detail = kept ? 'reused the kept result of an identical input' : 'joined an identical input';
    return { run: join(tx, caller, duplicate, { action: terms.action, detail }), deduplicated: true };
  }
  await assertRoom(tx, task.policy, candidate);
  return { run: createRun(tx, caller, task, candidate, keys, terms), deduplicated: false };
}

/** There are none for a task that has dedup turned off. */
export async function loadDedupKeys(tx: Transaction, task: DeployedTask, candidate: Candidate): Promise<string[]> {
  const keys = task.policy.dedup ? dedupKeysOf(tx, task, candidate) : [];
  await tx.runs.loadKeys('dedupKey', keys);
  return keys;
}

/** Call it only once `findDuplicate` has found nothing under these dedup keys. */
export function createRun(
  tx: Transaction,
  caller: Caller,
  { policy }: DeployedTask,
  candidate: Candidate,
  keys: readonly string[],
  terms: Terms,
): Run {
  const serial = tx.serial();
  const id = newId(serial);
  // What still holds a key is being cancelled. The same input must not run twice at once, so this run waits for it.
  const [stopping] = holdersOf(tx, keys);
  if (stopping) tx.amend(stopping, { successor: id });
  const run = {
    id,
    task: policy.name,
    state: policy.approval ? ('awaiting_approval' as const) : ('queued' as const),
    revision: 0,
    sequence: 0,
    input: candidate.input,
    secretInput: candidate.secretInput && tx.keyring.seal(candidate.secretInput),
    result: undefined,
    error: undefined,
    savedKey: terms.savedKey,
    savedSteps: terms.savedSteps,
    actor: caller.actor,
    reason: caller.reason,
    requesters: terms.requesters,
    trace: caller.trace,
    version: candidate.version ?? policy.version,
    inputVersion: candidate.version,
    priority: terms.priority ?? 0,
    timeoutMs: terms.timeoutMs,
    createdAt: tx.now,
    attempt: 0,
    rank: rankOf(policy, serial, terms),
    readyQueue: policy.approval || stopping ? undefined : policy.name,
    concurrencyKey: candidate.concurrencyKey,
    dedupKey: keys[0],
    batchId: terms.batchId,
    batchIndex: terms.batchIndex,
    batchKey: terms.batchKey,
    retryOf: terms.retryOf,
    // With the fields that every run comes to have, all its records share one shape, and are much quicker to copy.
    node: undefined,
    startedAt: undefined,
    attemptStartedAt: undefined,
    resumable: undefined,
    idempotent: undefined,
    leaseMs: undefined,
    retry: undefined,
    attempts: undefined,
    finishedAt: undefined,
    dueAt: undefined,
    stop: undefined,
  };
  const detail = terms.retryOf && `retries run ${terms.retryOf}`;
  return tx.create(run, caller, noteWithInput({ action: terms.action, detail }, run.input));
}

/** A batch's items all stand where the batch was accepted, in input order. */
function rankOf(spec: TaskSpec, serial: number, { priority = 0, batchId, batchIndex }: Terms): string {
  const accepted = batchId ? serialOf(batchId) : serial;
  const age = sortable(spec.order === 'lifo' ? Number.MAX_SAFE_INTEGER - accepted : accepted);
  const urgency = (2 ** 31 - priority).toString(32).padStart(7, '0');
  return urgency + age + (batchIndex?.toString(32).padStart(7, '0') ?? '');
}
