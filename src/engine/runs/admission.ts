import type { Caller } from '../../model/caller.js';
import { newId } from '../../model/ids.js';
import { isFinal, type Run } from '../../model/run.js';
import type { DeployedTask } from '../deployment/deployed-task.js';
import { taskNamed } from '../not-found.js';
import type { Transaction } from '../transaction/transaction.js';
import { assertRoom } from './busy-rule.js';
import { type Candidate, noteWithInput } from './candidate.js';
import { dedupKeysOf, findDuplicate, holdersOf, join } from './duplicates.js';
import { rankOf } from './ranks.js';
import { steadyTimeOf } from './start-times.js';
import { lineUpBehind } from './succession.js';

type Given = 'priority' | 'timeoutMs' | 'labels' | 'startAt' | 'startBy' | 'parentId' | 'depth';
type Inherited = 'requesters' | 'retryOf' | 'savedKey' | 'savedSteps' | 'settledWaitBytes' | 'inheritedWaits' | 'files';

/** What a new run is given besides its input. */
export interface Terms extends Partial<Pick<Run, Given | Inherited | 'batchId' | 'batchIndex' | 'batchKey'>> {
  readonly action: string;
  /** Whether it is queued even if its task is busy, or its queue full. */
  readonly waitsItsTurn?: boolean;
}

export interface Admitted {
  readonly run: Run;
  readonly deduplicated: boolean;
}

/** An identical input joins; otherwise the busy rule applies. Neither holds for a run whose start time has not come. */
export async function admit(tx: Transaction, caller: Caller, candidate: Candidate, terms: Terms): Promise<Admitted> {
  const task = taskNamed(tx.deployment, candidate.task);
  const keys = await loadDedupKeys(tx, task, candidate);
  const isDeferred = (terms.startAt ?? 0) > tx.now;
  const duplicate = isDeferred ? undefined : findDuplicate(tx, task, candidate, keys);
  if (duplicate) {
    const kept = isFinal(duplicate.state);
    const detail = kept ? 'reused the kept result of an identical input' : 'joined an identical input';
    return { run: join(tx, caller, duplicate, { action: terms.action, detail }), deduplicated: true };
  }
  if (!terms.waitsItsTurn) await assertRoom(tx, task.policyFor(tx.task(task.name)), candidate, isDeferred);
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
  const { startAt, startBy } = terms;
  const isDeferred = startAt !== undefined && startAt > tx.now;
  const behind = !isDeferred && keys.length > 0 && lineUpBehind(tx, holdersOf(tx, keys), id);
  const run: Run = {
    id,
    task: policy.name,
    state: policy.approval ? 'awaiting_approval' : 'queued',
    revision: 0,
    sequence: 0,
    input: candidate.input,
    secretInput: candidate.secretInput && tx.keyring.seal(candidate.secretInput),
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
    readyQueue: policy.approval || behind || isDeferred ? undefined : policy.name,
    concurrencyKey: candidate.concurrencyKey,
    dedupKey: isDeferred ? undefined : keys[0],
    rateKey: candidate.rateKey,
    labels: terms.labels,
    parentId: terms.parentId,
    depth: terms.depth,
    batchId: terms.batchId,
    batchIndex: terms.batchIndex,
    batchKey: terms.batchKey,
    retryOf: terms.retryOf,
    settledWaitBytes: terms.settledWaitBytes,
    inheritedWaits: terms.inheritedWaits,
    files: terms.files,
    behind: behind || undefined,
    deferredKey: isDeferred ? (keys[0] ?? '') : undefined,
    notBefore: isDeferred ? steadyTimeOf(tx, startAt) : undefined,
    startAt,
    startBy,
    startDeadline: startBy === undefined ? undefined : steadyTimeOf(tx, startBy),
  };
  const detail = terms.retryOf
    ? `retries run ${terms.retryOf}`
    : terms.parentId && `is a child of run ${terms.parentId}`;
  return tx.create(run, caller, noteWithInput({ action: terms.action, detail }, run.input));
}
