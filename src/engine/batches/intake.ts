import { setImmediate } from 'node:timers/promises';
import { type Batch, type CheckedInput, type PackedInputs, packInputs } from '../../model/batch.js';
import type { Caller } from '../../model/caller.js';
import { ServiceError } from '../../model/errors.js';
import { newId } from '../../model/ids.js';
import type { JsonObject } from '../../model/json.js';
import type { TaskSpec } from '../../model/task-spec.js';
import type { Plugin } from '../../runner/contract.js';
import type { BatchRequest } from '../contract.js';
import { assertNotBusy } from '../runs/busy-rule.js';
import { candidateOf } from '../runs/candidate.js';
import type { Turn } from '../turn/turn.js';
import { auditBatch, finishIfDone } from './outcomes.js';

const CHUNK_ITEMS = 500;
const CHUNK_LENGTH = 256 * 1024;
/** Every node holds all unfinished batches in memory. */
const MAX_UNFINISHED_BATCHES = 1000;

export interface CheckedItems {
  readonly count: number;
  readonly packs: readonly PackedInputs[];
  readonly concurrencyKeys: ReadonlySet<string>;
}

/** Checks every item before any is accepted, giving way to other requests as it goes. */
export async function checkItems(plugin: Plugin, values: Iterable<JsonObject>): Promise<CheckedItems> {
  const { spec, checker } = plugin;
  const packs: PackedInputs[] = [];
  const unpacked: CheckedInput[] = [];
  let count = 0;
  let length = 0;
  const concurrencyKeys = new Set<string>();
  for (const value of values) {
    const checked = checker.check(value, `inputs[${count++}]`);
    if (spec.whenBusy === 'reject' && spec.concurrencyKey !== undefined) {
      concurrencyKeys.add(candidateOf(spec, checked).concurrencyKey ?? '');
    }
    length += checked.input.length + (checked.secretInput?.length ?? 0);
    if (unpacked.push(checked) < CHUNK_ITEMS && length < CHUNK_LENGTH) continue;
    packs.push(packInputs(unpacked.splice(0)));
    length = 0;
    await setImmediate();
  }
  if (unpacked.length > 0) packs.push(packInputs(unpacked));
  return { count, packs, concurrencyKeys };
}

export async function openBatch(
  turn: Turn,
  caller: Caller,
  spec: TaskSpec,
  request: BatchRequest,
  items: CheckedItems,
  maxItems: number,
): Promise<Batch> {
  assertWithinLimit(items.count, maxItems);
  if (spec.whenBusy === 'reject') await assertNotBusy(turn, spec, items.concurrencyKeys);
  if (turn.batches(spec.name).length >= MAX_UNFINISHED_BATCHES) {
    const message = `${spec.name} has ${MAX_UNFINISHED_BATCHES} unfinished batches: wait for some, or send fewer and larger ones`;
    throw new ServiceError('resource_exhausted', 'TOO_MANY_BATCHES', message);
  }
  const id = newId(turn.serial());
  const batch = turn.editBatch(id, {
    id,
    task: spec.name,
    state: 'running',
    sequence: 0,
    open: request.keepOpen ?? false,
    maxFailures: request.maxFailures,
    maxFailureRatio: request.maxFailureRatio,
    itemTimeoutMs: request.itemTimeoutMs,
    deadline: request.timeoutMs === undefined ? undefined : turn.now + Math.ceil(request.timeoutMs),
    actor: caller.actor,
    reason: caller.reason,
    createdAt: turn.now,
    activeAt: turn.now,
    total: 0,
    expanded: 0,
    ready: 0,
    running: 0,
    joining: 0,
    settled: 0,
    outcomes: { succeeded: 0, failed: 0, timed_out: 0, cancelled: 0, interrupted: 0 },
  });
  storeItems(turn, id, caller, items);
  auditBatch(turn, caller, batch, { action: 'batch.start', detail: `${batch.total} items` }, spec.version);
  finishIfDone(turn, id);
  return batch;
}

export function appendItems(
  turn: Turn,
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
  const draft = turn.editBatch(batch.id);
  storeItems(turn, batch.id, { ...caller, reason: caller.reason ?? batch.reason }, items);
  draft.open = !close;
  const detail = `${items.count} items${close ? ', and closed it' : ''}`;
  auditBatch(turn, caller, draft, { action: 'batch.append', detail });
  finishIfDone(turn, batch.id);
  return draft;
}

function assertWithinLimit(total: number, maxItems: number): void {
  if (total <= maxItems) return;
  const message = `the batch would have ${total} items, over the limit of ${maxItems}: split it, or raise --max-batch-items`;
  throw new ServiceError('resource_exhausted', 'BATCH_TOO_LARGE', message);
}

function storeItems(turn: Turn, batchId: string, caller: Caller, { count, packs }: CheckedItems): void {
  const batch = turn.editBatch(batchId);
  for (const pack of packs) {
    turn.chunks.push({ batchId, start: batch.total, caller, ...pack });
    turn.weight += pack.inputs.length + (pack.secretInputs?.length ?? 0);
    batch.total += pack.count;
  }
  batch.activeAt = turn.now;
  turn.editTask(batch.task).pendingItems += count;
}
