import { setImmediate } from 'node:timers/promises';
import { type Batch, type CheckedInput, type PackedInputs, packInputs } from '../../model/batch.js';
import type { Caller } from '../../model/caller.js';
import { ServiceError } from '../../model/errors.js';
import { newId } from '../../model/ids.js';
import type { JsonObject } from '../../model/json.js';
import type { TaskSpec } from '../../model/task-spec.js';
import type { BatchRequest } from '../contract.js';
import type { DeployedTask } from '../deployment/deployed-task.js';
import type { Keyring } from '../deployment/keyring.js';
import { assertNotBusy } from '../runs/busy-rule.js';
import { candidateOf } from '../runs/candidate.js';
import type { Transaction } from '../transaction/transaction.js';
import { auditBatch, finishIfDone } from './outcomes.js';

const CHUNK_ITEMS = 500;
const CHUNK_LENGTH = 256 * 1024;
/** Every node holds all unfinished batches in memory. */
const MAX_UNFINISHED_BATCHES = 1000;

export interface CheckedItems {
  readonly count: number;
  /** Each holds inputs that one version accepted. Their secrets are in the clear. */
  readonly packs: readonly (PackedInputs & { readonly version: string })[];
  readonly concurrencyKeys: ReadonlySet<string>;
}

/** Checks every item before any is accepted, giving way to other requests as it goes. */
export async function checkItems(
  task: DeployedTask,
  keyring: Keyring,
  values: Iterable<JsonObject>,
): Promise<CheckedItems> {
  const { whenBusy, concurrencyKey } = task.policy;
  const packs: CheckedItems['packs'][number][] = [];
  const concurrencyKeys = new Set<string>();
  let open = { inputs: [] as CheckedInput[], length: 0, version: '' };
  const closePack = (): void => {
    if (open.inputs.length > 0) packs.push({ ...packInputs(open.inputs), version: open.version });
    open = { inputs: [], length: 0, version: '' };
  };
  let count = 0;
  for (const value of values) {
    const { version, checked } = task.accept(value, `inputs[${count++}]`);
    if (whenBusy === 'reject' && concurrencyKey !== undefined) {
      concurrencyKeys.add(candidateOf(task, keyring, undefined, checked).concurrencyKey ?? '');
    }
    if (open.version !== version.spec.version) closePack();
    open.version = version.spec.version;
    open.length += checked.input.length + (checked.secretInput?.length ?? 0);
    if (open.inputs.push(checked) >= CHUNK_ITEMS || open.length >= CHUNK_LENGTH) closePack();
    if (count % CHUNK_ITEMS === 0 || open.length === 0) await setImmediate();
  }
  closePack();
  return { count, packs, concurrencyKeys };
}

export async function openBatch(
  tx: Transaction,
  caller: Caller,
  spec: TaskSpec,
  request: BatchRequest,
  items: CheckedItems,
  maxItems: number,
): Promise<Batch> {
  assertWithinLimit(items.count, maxItems);
  if (spec.whenBusy === 'reject') await assertNotBusy(tx, spec, items.concurrencyKeys);
  if (tx.batches(spec.name).length >= MAX_UNFINISHED_BATCHES) {
    const message = `${spec.name} has ${MAX_UNFINISHED_BATCHES} unfinished batches: wait for some, or send fewer and larger ones`;
    throw new ServiceError('resource_exhausted', 'TOO_MANY_BATCHES', message);
  }
  const timeoutMs = request.timeoutMs && Math.ceil(request.timeoutMs);
  const id = newId(tx.serial());
  const batch = tx.editBatch(id, {
    id,
    task: spec.name,
    state: 'running',
    sequence: 0,
    open: request.keepOpen ?? false,
    maxFailures: request.maxFailures,
    maxFailureRatio: request.maxFailureRatio,
    itemTimeoutMs: request.itemTimeoutMs,
    deadline: timeoutMs === undefined ? undefined : tx.now + timeoutMs,
    dueAt: timeoutMs === undefined || tx.steady === tx.now ? undefined : tx.steady + timeoutMs,
    actor: caller.actor,
    reason: caller.reason,
    createdAt: tx.now,
    activeAt: tx.steady,
    total: 0,
    expanded: 0,
    ready: 0,
    running: 0,
    joining: 0,
    settled: 0,
    outcomes: { succeeded: 0, failed: 0, timed_out: 0, cancelled: 0, interrupted: 0 },
  });
  storeItems(tx, id, caller, items);
  auditBatch(tx, caller, batch, { action: 'batch.start', detail: `${batch.total} items` }, spec.version);
  finishIfDone(tx, id);
  return batch;
}

export function appendItems(
  tx: Transaction,
  caller: Caller,
  batch: Batch,
  items: CheckedItems,
  close: boolean,
  maxItems: number,
): Batch {
  if (!batch.open) {
    const why = batch.stopReason ? `has stopped (${batch.stopReason})` : 'is closed';
    const message = `batch ${batch.id} ${why}, and takes no more items: start another`;
    throw new ServiceError('failed_precondition', 'BATCH_CLOSED', message, { metadata: { batch_id: batch.id } });
  }
  assertWithinLimit(batch.total + items.count, maxItems);
  const draft = tx.editBatch(batch.id);
  storeItems(tx, batch.id, { ...caller, reason: caller.reason ?? batch.reason }, items);
  draft.open = !close;
  const detail = `${items.count} items${close ? ', and closed it' : ''}`;
  auditBatch(tx, caller, draft, { action: 'batch.append', detail });
  finishIfDone(tx, batch.id);
  return draft;
}

function assertWithinLimit(total: number, maxItems: number): void {
  if (total <= maxItems) return;
  const message = `the batch would have ${total} items, over the limit of ${maxItems}: split it, or raise --max-batch-items`;
  throw new ServiceError('resource_exhausted', 'BATCH_TOO_LARGE', message);
}

function storeItems(tx: Transaction, batchId: string, caller: Caller, { count, packs }: CheckedItems): void {
  const batch = tx.editBatch(batchId);
  for (const pack of packs) {
    const secretInputs = pack.secretInputs && tx.keyring.seal(pack.secretInputs);
    tx.chunks.push({ batchId, start: batch.total, caller, ...pack, secretInputs });
    tx.weight += pack.inputs.length + (pack.secretInputs?.length ?? 0);
    batch.total += pack.count;
  }
  batch.activeAt = tx.steady;
  tx.editTask(batch.task).pendingItems += count;
}
