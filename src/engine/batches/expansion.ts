import { type Batch, type InputChunk, unpackInputs } from '../../model/batch.js';
import type { Caller } from '../../model/caller.js';
import { SYSTEM } from '../../model/caller.js';
import { isBadRecord } from '../../model/errors.js';
import { type FinalState, isFinal, type Run } from '../../model/run.js';
import type { DeployedTask } from '../deployment/deployed-task.js';
import { createRun, type Terms } from '../runs/admission.js';
import { withRequesters } from '../runs/approval.js';
import { type Candidate, candidateOf } from '../runs/candidate.js';
import { CycleSearch } from '../runs/cycles.js';
import { dedupKeysOf, findDuplicate, holdersOf, join } from '../runs/duplicates.js';
import { inheritance, latestRetry, markRetried } from '../runs/retrying.js';
import { isRefusal } from '../transaction/command-queue.js';
import type { Transaction } from '../transaction/transaction.js';
import { recordItem, reviewBatch, stopBatch } from './outcomes.js';
import { refusesItem } from './retrying.js';

/** The fewest items to expand at a time. So many of a new batch become runs at once, and show in its task's queue. */
const SLICE = 200;
/** Bounds the items that one run's end has to settle. */
const MAX_JOINING = 2000;
const action = 'run.start';

/** Makes runs of a task's pending batch items, in the batches' order, until `room` of them stand ready. */
export async function expandBatches(tx: Transaction, task: DeployedTask, room: number): Promise<void> {
  const batches = tx.batches(task.name);
  if (task.policy.order === 'lifo') batches.reverse();
  let wanted = Math.max(room, 1);
  for (const { id } of batches) {
    const current = (): Batch => tx.batch(id) as Batch;
    const canExpand = (): boolean => {
      const batch = current();
      return !batch.stopping && !batch.deferred && batch.expanded < batch.total && batch.joining < MAX_JOINING;
    };
    const isShort = (): boolean => current().ready < wanted || current().expanded < SLICE;
    if (canExpand() && isShort()) {
      const end = current().expanded + Math.max(wanted - current().ready, SLICE);
      do await expandChunk(tx, task, id, end);
      while (canExpand() && current().expanded < end && !tx.isFull);
      // Items that joined other runs, or wait for approval, left the ready queue short.
      if (canExpand() && isShort()) tx.continueAtOnce();
    }
    wanted -= current().ready;
    if (tx.isFull) return;
  }
}

async function expandChunk(tx: Transaction, task: DeployedTask, batchId: string, end: number): Promise<void> {
  const { keyring } = tx;
  const batch = tx.editBatch(batchId);
  const chunk = await chunkAt(tx, batchId, batch.expanded);
  if (chunk.secretInputs !== undefined && !keyring.canUnseal(chunk.secretInputs)) {
    return stopBatch(
      tx,
      batchId,
      'failed',
      SYSTEM,
      'its secret fields were encrypted with a key that has been discarded',
    );
  }
  const candidates = unpackInputs({ ...chunk, secretInputs: chunk.secretInputs && keyring.unseal(chunk.secretInputs) })
    .slice(batch.expanded - chunk.start, end - chunk.start)
    .map((checked) => candidateOf(task, keyring, chunk.version, checked));
  const keys = candidates.map((candidate) => (task.policy.dedup ? dedupKeysOf(tx, task, candidate) : []));
  const offset = batch.expanded - chunk.start;
  const retriesOf = chunk.retriesOf?.slice(offset);
  try {
    if (task.policy.dedup) {
      const batchKeys = candidates.map(({ identity }) => batchId + identity);
      await Promise.all([tx.runs.loadKeys('dedupKey', keys.flat()), tx.runs.loadKeys('batchKey', batchKeys)]);
    }
    if (retriesOf) await tx.runs.load(retriesOf.slice(0, candidates.length).filter(Boolean));
  } catch (error) {
    if (!isBadRecord(error)) throw error;
    // To go on without that run could do its work twice, and to try again would hold up the whole task.
    return stopBatch(tx, batchId, 'failed', SYSTEM, `an item would join or retry a damaged run. ${error.message}`);
  }
  for (const [at, candidate] of candidates.entries()) {
    if (tx.shouldYield()) await tx.yield();
    const item = { caller: chunk.caller, task, batchId, candidate, keys: keys[at] ?? [] };
    const cycle = batch.waiterId && task.policy.resumable && (await cycleThrough(tx, batch.waiterId, item));
    if (cycle) return stopBatch(tx, batchId, 'failed', SYSTEM, cycle);
    tx.editTask(task.name).pendingItems--;
    if (retriesOf) await expandRetry(tx, item, retriesOf[at] ?? '', chunk.keptOutcomes?.[offset + at] ?? undefined);
    else expandItem(tx, item);
  }
  await reviewBatch(tx, batchId);
}

interface Item {
  readonly caller: Caller;
  readonly task: DeployedTask;
  readonly batchId: string;
  readonly candidate: Candidate;
  readonly keys: readonly string[];
}

/** Says why an item of a map would never end, if it has the input of a run that waits for that map. */
async function cycleThrough(tx: Transaction, waiterId: string, { keys }: Item): Promise<string | undefined> {
  const waiting = holdersOf(tx, keys).filter(({ waits }) => waits);
  const waiter = waiting.length > 0 ? await tx.runs.get(waiterId) : undefined;
  try {
    if (waiter) await new CycleSearch(tx, waiter).assertCanEnd(waiting);
    return undefined;
  } catch (error) {
    if (!isRefusal(error)) throw error;
    return error.message;
  }
}

/**
 * An item that retries a run continues from that run's checkpoint. If the run has been retried meanwhile, the item takes
 * the outcome of that retry.
 */
async function expandRetry(tx: Transaction, item: Item, runId: string, kept: FinalState | undefined): Promise<void> {
  const earlier = tx.runs.peek(runId);
  if (earlier && (kept || earlier.retriedAs)) joinItem(tx, item, await latestRetry(tx, earlier));
  else if (earlier) {
    if (refusesItem(tx, item.caller, item.batchId, earlier, findDuplicate(tx, item.task, item.candidate, item.keys)))
      return;
    markRetried(tx, item.caller, earlier, expandItem(tx, item, await inheritance(tx, earlier, item.caller)));
  } else if (kept) recordItem(tx, item.batchId, tx.editBatch(item.batchId).expanded++, runId, kept);
  else expandItem(tx, item);
}

/** Returns the run that the item has started or joined. */
function expandItem(tx: Transaction, item: Item, inherited?: Omit<Terms, 'action'>): Run {
  const { caller, task, batchId, candidate, keys } = item;
  const batch = tx.editBatch(batchId);
  const batchKey = task.policy.dedup ? batchId + candidate.identity : undefined;
  const duplicate = batchKey && (tx.runs.withKey('batchKey', batchKey)[0] ?? findDuplicate(tx, task, candidate, keys));
  if (duplicate) return joinItem(tx, item, duplicate);
  const { itemTimeoutMs: timeoutMs, labels, startBy, parentId, depth, requesters } = batch;
  const batchIndex = batch.expanded++;
  const terms = { action, timeoutMs, labels, startBy, parentId, depth, requesters, batchId, batchIndex, batchKey };
  if (!inherited) return createRun(tx, caller, task, candidate, keys, terms);
  const all = withRequesters({ actor: caller.actor, requesters }, inherited.requesters ?? []);
  return createRun(tx, caller, task, candidate, keys, { ...inherited, ...terms, requesters: all });
}

function joinItem(tx: Transaction, { caller, batchId }: Item, duplicate: Run): Run {
  const batch = tx.editBatch(batchId);
  const index = batch.expanded++;
  let run = duplicate;
  if (isFinal(run.state)) {
    recordItem(tx, batchId, index, run.id, run.state);
  } else {
    batch.joining++;
    tx.writeItem({ batchId, index, runId: run.id });
    const requesters = withRequesters(run, batch.requesters ?? []);
    if (!run.joined || requesters !== run.requesters) run = tx.amend(run, { joined: true, requesters });
  }
  return join(tx, caller, run, { action, detail: `item ${index} joined an identical input`, batchId });
}

async function chunkAt(tx: Transaction, batchId: string, index: number): Promise<InputChunk> {
  const chunk =
    tx.chunks.findLast((each) => each.batchId === batchId && each.start <= index) ??
    (await tx.store.chunk(batchId, index));
  if (!chunk) throw new Error(`batch ${batchId} has no input ${index}`);
  return chunk;
}
