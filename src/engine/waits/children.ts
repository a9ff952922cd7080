import type { Caller } from '../../model/caller.js';
import { SYSTEM } from '../../model/caller.js';
import { ServiceError } from '../../model/errors.js';
import type { JsonObject } from '../../model/json.js';
import { checkLabels, type Labels } from '../../model/labels.js';
import { isFinal, type Run } from '../../model/run.js';
import { MAX_DEPTH, MAX_OPEN_WAITS } from '../../model/waits.js';
import { stopBatch } from '../batches/outcomes.js';
import { taskNamed } from '../not-found.js';
import { createRun, loadDedupKeys } from '../runs/admission.js';
import { withRequesters } from '../runs/approval.js';
import { acceptInput } from '../runs/candidate.js';
import { CycleSearch } from '../runs/cycles.js';
import { findDuplicate, holdersOf, join } from '../runs/duplicates.js';
import { cancel } from '../runs/ending.js';
import { inheritance, latestRetry, markRetried } from '../runs/retrying.js';
import type { Transaction } from '../transaction/transaction.js';
import { childOutcome, endWait } from './ending.js';
import { openWait } from './opening.js';

export interface ChildRequest {
  readonly task: string;
  readonly input: JsonObject;
  readonly priority?: number;
  readonly timeoutMs?: number;
  readonly labels?: Labels;
}

/** A child acts for whoever started its parent. */
export function callerOf({ actor, reason, trace }: Run): Caller {
  return { actor, reason, trace };
}

export function depthBelow(parent: Run): number {
  const depth = (parent.depth ?? 0) + 1;
  if (depth <= MAX_DEPTH) return depth;
  const message = `runs may call each other ${MAX_DEPTH} deep, and this child would be deeper: use a loop or ctx.map`;
  throw new ServiceError('resource_exhausted', 'CALL_TOO_DEEP', message);
}

/**
 * A retry of the parent goes on with the child that the earlier run started under this name. It retries one that did not
 * succeed, but not one that was interrupted, whose work may be done: an operator must retry that one by name.
 */
export async function startChild(tx: Transaction, parent: Run, name: string, request: ChildRequest): Promise<void> {
  const inherited = parent.inheritedWaits?.find((wait) => wait.name === name);
  const first = inherited?.childId === undefined ? undefined : await tx.runs.get(inherited.childId);
  const earlier = first && (await latestRetry(tx, first));
  const goesOn = earlier && !['failed', 'timed_out', 'cancelled'].includes(earlier.state);
  const child = goesOn ? earlier : await admitChild(tx, parent, request, earlier);
  const joined = goesOn ? inherited?.joined : child.parentId !== parent.id || undefined;
  const wait = { name, childId: child.id, joined };
  // Joining may have changed the parent's own record.
  const run = tx.runs.peek(parent.id) as Run;
  if (isFinal(child.state)) {
    endWait(tx, run, wait, childOutcome(child));
    return;
  }
  const requesters = withRequesters(child, [parent.actor, ...(parent.requesters ?? [])]);
  tx.amend(child, { waiters: [...new Set([...(child.waiters ?? []), parent.id])], requesters });
  openWait(tx, run, wait);
}

async function admitChild(tx: Transaction, parent: Run, request: ChildRequest, earlier: Run | undefined): Promise<Run> {
  const { priority, timeoutMs } = request;
  const action = 'run.start';
  const caller = callerOf(parent);
  const depth = depthBelow(parent);
  const labels = checkLabels({ ...parent.labels, ...request.labels });
  const task = taskNamed(tx.deployment, request.task);
  const candidate = acceptInput(task, tx.keyring, request.input);
  const keys = await loadDedupKeys(tx, task, candidate);
  const duplicate = findDuplicate(tx, task, candidate, keys);
  const cycles = new CycleSearch(tx, parent);
  await cycles.assertCanEnd(holdersOf(tx, keys));
  if (duplicate) {
    if ((duplicate.waiters?.length ?? 0) < MAX_OPEN_WAITS || isFinal(duplicate.state)) {
      return join(tx, caller, duplicate, { action, detail: `run ${parent.id} joined an identical input` });
    }
    const message = `${MAX_OPEN_WAITS} runs wait for run ${duplicate.id} already, which has the same input`;
    throw new ServiceError('resource_exhausted', 'TOO_MANY_WAITS', message);
  }
  await cycles.assertCanStart(task.name, candidate.concurrencyKey);
  const terms = { action, priority, timeoutMs, labels, depth, parentId: parent.id };
  const isRetry = earlier && earlier.task === task.name && earlier.input === candidate.input;
  if (!isRetry) return createRun(tx, caller, task, candidate, keys, terms);
  const retry = createRun(tx, caller, task, candidate, keys, { ...(await inheritance(tx, earlier, caller)), ...terms });
  return markRetried(tx, caller, earlier, retry);
}

/** Cancels the runs and batches that a cancelled run started or took over, and not those that it merely joined. */
export async function cancelChildren(tx: Transaction, parent: Run): Promise<void> {
  const reason = `its parent, run ${parent.id}, was cancelled`;
  const waits = [...(parent.waits ?? []), ...(parent.inheritedWaits ?? [])];
  const ids = waits.flatMap(({ childId, joined }) => (childId && !joined ? [childId] : []));
  await tx.runs.load(ids);
  for (const id of ids) {
    const child = tx.runs.peek(id);
    if (child && !isFinal(child.state)) cancel(tx, child, { ...SYSTEM, reason });
  }
  await stopBatchesOf(tx, parent, reason, () => true);
}

/** Stops the batches whose inputs a run had not finished sending when it ended. */
export function stopUnsentBatches(tx: Transaction, parent: Run): Promise<void> {
  const reason = `its parent, run ${parent.id}, ended before it had sent all the items`;
  return stopBatchesOf(tx, parent, reason, ({ open }) => open);
}

async function stopBatchesOf(
  tx: Transaction,
  { id, childBatchIds }: Run,
  reason: string,
  matches: (batch: { readonly open: boolean }) => boolean,
): Promise<void> {
  if (!childBatchIds) return;
  for (const batch of tx.batches()) {
    if (batch.waiterId === id && !batch.stopping && matches(batch))
      await stopBatch(tx, batch.id, 'cancelled', SYSTEM, reason);
  }
}
