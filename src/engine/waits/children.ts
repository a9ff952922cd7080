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
import { findDuplicate, join } from '../runs/duplicates.js';
import { cancel } from '../runs/ending.js';
import type { Transaction } from '../transaction/transaction.js';
import { CycleSearch } from './cycles.js';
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

export async function startChild(tx: Transaction, parent: Run, name: string, request: ChildRequest): Promise<void> {
  const child = (await inheritedChild(tx, parent, name)) ?? (await admitChild(tx, parent, request));
  // Joining may have changed the parent's own record.
  const run = tx.runs.peek(parent.id) as Run;
  if (isFinal(child.state)) {
    endWait(tx, run, { name }, childOutcome(child));
    return;
  }
  const requesters = withRequesters(child, [parent.actor, ...(parent.requesters ?? [])]);
  tx.amend(child, { waiters: [...new Set([...(child.waiters ?? []), parent.id])], requesters });
  openWait(tx, run, { name, childId: child.id, joined: child.parentId !== parent.id || undefined });
}

async function admitChild(tx: Transaction, parent: Run, request: ChildRequest): Promise<Run> {
  const { priority, timeoutMs } = request;
  const action = 'run.start';
  const depth = depthBelow(parent);
  const labels = checkLabels({ ...parent.labels, ...request.labels });
  const task = taskNamed(tx.deployment, request.task);
  const candidate = acceptInput(task, tx.keyring, request.input);
  const keys = await loadDedupKeys(tx, task, candidate);
  const duplicate = findDuplicate(tx, task, candidate, keys);
  const cycles = new CycleSearch(tx, parent);
  if (!duplicate) {
    await cycles.assertCanStart(task.name, candidate.concurrencyKey);
    const terms = { action, priority, timeoutMs, labels, depth, parentId: parent.id };
    return createRun(tx, callerOf(parent), task, candidate, keys, terms);
  }
  if (!isFinal(duplicate.state)) await cycles.assertCanEnd(duplicate);
  if ((duplicate.waiters?.length ?? 0) >= MAX_OPEN_WAITS && !isFinal(duplicate.state)) {
    const message = `${MAX_OPEN_WAITS} runs wait for run ${duplicate.id} already, which has the same input`;
    throw new ServiceError('resource_exhausted', 'TOO_MANY_WAITS', message);
  }
  return join(tx, callerOf(parent), duplicate, { action, detail: `run ${parent.id} joined an identical input` });
}

/** The child that an earlier run of this retry started under that name, unless it has failed. */
async function inheritedChild(tx: Transaction, parent: Run, name: string): Promise<Run | undefined> {
  const id = parent.inheritedWaits?.find((wait) => wait.name === name)?.childId;
  let child = id === undefined ? undefined : await tx.runs.get(id);
  while (child?.retriedAs) child = await tx.runs.get(child.retriedAs);
  const isUsable = child?.state === 'succeeded' || (child && !isFinal(child.state) && child.stop?.kind !== 'cancel');
  return isUsable ? child : undefined;
}

/** Cancels the runs and batches that a cancelled run started, and not those that it merely joined. */
export async function cancelChildren(tx: Transaction, parent: Run): Promise<void> {
  const reason = `its parent, run ${parent.id}, was cancelled`;
  const ids = (parent.waits ?? parent.inheritedWaits ?? []).flatMap(({ childId }) => childId ?? []);
  await tx.runs.load(ids);
  for (const id of ids) {
    const child = tx.runs.peek(id);
    if (child?.parentId === parent.id && !isFinal(child.state)) cancel(tx, child, { ...SYSTEM, reason });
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
    if (batch.parentId === id && !batch.stopping && matches(batch))
      await stopBatch(tx, batch.id, 'cancelled', SYSTEM, reason);
  }
}
