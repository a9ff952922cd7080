/**
 * Each call removes a bounded amount, in an order that leaves nothing after a crash that the next call cannot find:
 * a run's parts before the run, and a batch's runs and parts before the batch.
 */
import type { Collection, Document } from 'mongodb';
import { UNFINISHED_STATES } from '../../model/run.js';
import type { PruneRequest } from '../store.js';
import { partsOf } from './documents.js';
import { statusId } from './node-reports.js';
import { statesUnder } from './saved-states.js';
import type { Collections, Stored } from './schema.js';

const DOCUMENTS = 500;
/** The limit for documents that may be large. */
const CHUNKS = 100;

export function prune(collections: Collections, { kind, before }: PruneRequest): Promise<boolean> {
  switch (kind) {
    case 'runs':
      return pruneRuns(collections, 'unbatched_by_finish', { batchId: null, finishedAt: { $lt: new Date(before) } });
    case 'batches':
      return pruneBatch(collections, before);
    case 'idempotencyRecords':
      return remove(collections.receipts, { createdAt: { $lt: before } }, DOCUMENTS);
    case 'metadata':
      return remove(collections.store_metadata, { expiresAt: { $lt: before } }, DOCUMENTS);
    case 'events':
      return remove(collections.audit_events, { _id: { $lt: before } }, DOCUMENTS);
  }
}

async function pruneRuns(collections: Collections, hint: string, filter: Document): Promise<boolean> {
  const { runs, logs, saved_states, node_reports, run_payloads } = collections;
  const options = { hint, projection: { savedKey: 1, _payloads: 1 }, limit: DOCUMENTS, batchSize: DOCUMENTS + 1 };
  const found = await runs.find({ ...filter, state: { $nin: UNFINISHED_STATES } }, options).toArray();
  if (found.length === 0) return false;
  const ids = found.map(({ _id }) => String(_id));
  const parts = { $or: ids.map((id) => ({ _id: partsOf(id) })) };
  const savedKeys = found.flatMap(({ savedKey }) => savedKey ?? []);
  if (await remove(logs, parts, DOCUMENTS)) return true;
  if (savedKeys.length > 0 && (await remove(saved_states, statesUnder(savedKeys), DOCUMENTS))) return true;
  await node_reports.deleteMany({ _id: { $in: ids.map(statusId) } });
  // No read may find a run without its payloads. So it is hidden first, and keeps the fields by which it is found here.
  const withPayloads = found.filter(({ _payloads }) => _payloads).map(({ _id }) => _id);
  if (withPayloads.length > 0) {
    await bury(runs, withPayloads, { _prunedAt: PRUNING, batchId: '$batchId', finishedAt: '$finishedAt' });
  }
  if (await remove(run_payloads, parts, CHUNKS)) return true;
  await bury(runs, ids);
  return found.length === DOCUMENTS;
}

async function pruneBatch(collections: Collections, before: number): Promise<boolean> {
  const filter = { finishedAt: { $lt: new Date(before) }, state: { $ne: 'running' } };
  const batch = await collections.batches.findOne(filter, { hint: 'by_finish', projection: { _id: 1 } });
  if (!batch) return false;
  const batchId = String(batch._id);
  if (await pruneRuns(collections, 'by_batch', { batchId })) return true;
  if (await remove(collections.batch_inputs, { _id: partsOf(batchId) }, CHUNKS)) return true;
  if (await remove(collections.batch_items, { _id: partsOf(batchId) }, DOCUMENTS)) return true;
  await bury(collections.batches, [batchId]);
  return true;
}

/** As `_prunedAt`, it hides a record whose parts remain. Since it is not a date, the tombstone does not expire. */
export const PRUNING = 'pruning';

/** A tombstone keeps the key and the commit number, on which a late copy of an older record fails. */
async function bury(collection: Collection<Stored>, ids: Stored['_id'][], kept?: Document): Promise<void> {
  await collection.updateMany({ _id: { $in: ids } }, [
    { $replaceWith: { _id: '$_id', _commit: '$_commit', _prunedAt: '$$NOW', ...kept } },
  ]);
}

/** Whether it reached its limit. */
async function remove(collection: Collection<Stored>, filter: Document, limit: number): Promise<boolean> {
  const found = await collection.find(filter, { projection: { _id: 1 }, limit, batchSize: limit + 1 }).toArray();
  // The filter is checked again, since a commit may have renewed one of them meanwhile.
  const still = { $and: [{ _id: { $in: found.map(({ _id }) => _id) } }, filter] };
  if (found.length > 0) await collection.deleteMany(still, { hint: '_id_' });
  return found.length === limit;
}
