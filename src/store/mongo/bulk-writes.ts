import { type AnyBulkWriteOperation, type Collection, type Document, MongoBulkWriteError } from 'mongodb';
import { DUPLICATE_KEY, type Stored } from './schema.js';

/** Keeps each command well within the socket's timeout. */
const DOCUMENTS_PER_WRITE = 2000;

/** Resolves to the documents whose key was there already. */
export function insert(collection: Collection<Stored>, documents: readonly Stored[]): Promise<Stored[]> {
  return writeEach(collection, documents, (document) => ({ insertOne: { document } }));
}

/**
 * Inserts each document, or replaces one of an earlier commit that meets `condition`. Resolves to those that did
 * neither: there the filter misses the stored document, and the upsert fails on its key.
 */
export function replace(
  collection: Collection<Stored>,
  documents: readonly Stored[],
  condition?: (document: Stored) => Document,
): Promise<Stored[]> {
  return writeEach(collection, documents, (replacement) => {
    const filter = { _id: replacement._id, _commit: { $lt: replacement._commit }, ...condition?.(replacement) };
    return { replaceOne: { filter, replacement, upsert: true } };
  });
}

/** For records that are nearly always new, since an insert costs the server a fraction of an upsert. */
export async function insertOrReplace(collection: Collection<Stored>, documents: readonly Stored[]): Promise<void> {
  await replace(collection, await insert(collection, documents));
}

/** Resolves to the documents whose write failed on a duplicate key. */
async function writeEach(
  collection: Collection<Stored>,
  documents: readonly Stored[],
  operation: (document: Stored) => AnyBulkWriteOperation<Stored>,
): Promise<Stored[]> {
  const duplicates: Stored[] = [];
  for (let start = 0; start < documents.length; start += DOCUMENTS_PER_WRITE) {
    const part = documents.slice(start, start + DOCUMENTS_PER_WRITE);
    try {
      await collection.bulkWrite(part.map(operation), { ordered: false });
    } catch (error) {
      // The same class reports a lost link or a missed majority, along with the duplicates that were seen before it.
      if (!(error instanceof MongoBulkWriteError) || error.code !== DUPLICATE_KEY) throw error;
      const failures = error.result.getWriteErrors();
      if (error.result.getWriteConcernError() || failures.some(({ code }) => code !== DUPLICATE_KEY)) throw error;
      for (const { index } of failures) duplicates.push(part[index] as Stored);
    }
  }
  return duplicates;
}
