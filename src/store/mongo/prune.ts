import type { Collection, Document } from 'mongodb';
import type { BatchState } from '../../model/batch.js';
import { idBound } from '../../model/ids.js';
import { type FinalState, type Run, runWeight } from '../../model/run.js';
import type { Page, PruneRequest } from '../store.js';
import { partsOf } from './documents.js';
import { searchFacets } from './facets.js';
import type { Collections, Stored } from './schema.js';

const DOCUMENTS = 500;
const CHUNKS = 100;

const FINAL_RUNS: Record<FinalState, true> = {
  succeeded: true,
  failed: true,
  timed_out: true,
  cancelled: true,
  interrupted: true,
};
const FINAL_BATCHES: Record<Exclude<BatchState, 'running'>, true> = {
  succeeded: true,
  completed_with_failures: true,
  failed: true,
  timed_out: true,
  cancelled: true,
};

export function prune(collections: Collections, { kind, before }: PruneRequest): Promise<boolean> {
  switch (kind) {
    case 'runs':
      return pruneRuns(collections, before);
    case 'batches':
      return pruneBatches(collections, before);
    case 'receipts':
      return remove(collections.receipts, { createdAt: { $lt: before } }, DOCUMENTS);
    case 'events':
      return remove(collections.audit_events, { _id: { $lt: before } }, DOCUMENTS);
  }
}

async function pruneRuns({ runs, logs }: Collections, before: number): Promise<boolean> {
  const { entries, more } = await finished<Run>(runs, Object.keys(FINAL_RUNS), before, DOCUMENTS, runWeight);
  const ids = entries.map(({ id }) => id);
  if (ids.length === 0) return false;
  if (await remove(logs, { $or: ids.map((id) => ({ _id: partsOf(id) })) }, CHUNKS)) return true;
  await bury(runs, ids);
  return more;
}

/** The batch goes last, so that a crash leaves nothing that the next step cannot find. */
async function pruneBatches(collections: Collections, before: number): Promise<boolean> {
  const [batch] = (await finished(collections.batches, Object.keys(FINAL_BATCHES), before, 1, () => 0)).entries;
  if (!batch) return false;
  if (await remove(collections.batch_inputs, { _id: partsOf(batch.id) }, CHUNKS)) return true;
  if (await remove(collections.batch_items, { _id: partsOf(batch.id) }, DOCUMENTS)) return true;
  await bury(collections.batches, [batch.id]);
  return true;
}

/** Oldest first. A record is made before it finishes, so its id bounds the search and finish times need no index. */
function finished<T extends { readonly id: string }>(
  collection: Collection<Stored>,
  states: readonly string[],
  before: number,
  limit: number,
  weigh: (record: T) => number,
): Promise<Page<T>> {
  const filter = { _id: { $lt: idBound(before) }, finishedAt: { $lt: new Date(before) } };
  return searchFacets(
    { collection, keyOf: ({ id }) => id, weigh, descending: false, limit },
    { facet: [], states, filter },
  );
}

/** A tombstone keeps the key and the commit number, on which a late copy of an older record fails. */
async function bury(collection: Collection<Stored>, ids: string[]): Promise<void> {
  await collection.updateMany({ _id: { $in: ids } }, [
    { $replaceWith: { _id: '$_id', _commit: '$_commit', _prunedAt: '$$NOW' } },
  ]);
}

/** Whether it reached its limit. */
async function remove(collection: Collection<Stored>, filter: Document, limit: number): Promise<boolean> {
  const found = await collection.find(filter, { projection: { _id: 1 }, limit, batchSize: limit + 1 }).toArray();
  if (found.length > 0) await collection.deleteMany({ _id: { $in: found.map(({ _id }) => _id) } });
  return found.length === limit;
}
