import { BSON, type BulkWriteResult, type Collection, MongoBulkWriteError } from 'mongodb';
import { ServiceError } from '../../model/errors.js';
import type { Commit } from '../store.js';
import { batchDocument, eventDocument, itemDocument, partId, runDocument } from './documents.js';
import { type CollectionName, type Collections, DUPLICATE_KEY, type Stored } from './schema.js';

/** MongoDB's 16 MiB, less room for the command around a document. */
const DOCUMENT_BYTES = 16 * 1024 * 1024 - 16 * 1024;
/** Keeps each command well within the socket's timeout. */
const DOCUMENTS_PER_WRITE = 2000;

type Put = (collection: Collection<Stored>, documents: Stored[]) => Promise<unknown>;

function writesOf(commit: Commit): [CollectionName, Put, Stored[]][] {
  const number = commit.head.commit;
  const keyed = (_id: string, record: object): Stored => ({ _id, ...record, _commit: number });
  return [
    ['runs', insert, commit.newRuns.map((run) => runDocument(run, number))],
    ['runs', replace, commit.changedRuns.map((run) => runDocument(run, number))],
    ['audit_events', insert, commit.events.map(eventDocument)],
    ['tasks', replace, commit.tasks.map((task) => keyed(task.name, { record: JSON.stringify(task) }))],
    ['batches', replace, commit.batches.map((batch) => batchDocument(batch, number))],
    ['logs', insertOrReplace, commit.logs.map((log) => keyed(partId(log.runId, log.start), log))],
    ['batch_inputs', insertOrReplace, commit.chunks.map((chunk) => keyed(partId(chunk.batchId, chunk.start), chunk))],
    ['batch_items', insertOrReplace, commit.items.map((item) => itemDocument(item, number))],
    ['receipts', insertOrReplace, commit.receipts.map((receipt) => keyed(receipt.key, receipt))],
  ];
}

/** Copies a commit to the collections. Any node may do so, any number of times, however late. */
export async function copyCommit(collections: Collections, commit: Commit): Promise<void> {
  await Promise.all(
    writesOf(commit).map(async ([name, put, documents]) => {
      for (let start = 0; start < documents.length; start += DOCUMENTS_PER_WRITE) {
        await put(collections[name], documents.slice(start, start + DOCUMENTS_PER_WRITE));
      }
    }),
  );
}

/** A commit that reached the journal and could not be copied would stop every node for good. */
export function checkCopyable(commit: Commit): void {
  for (const [name, , documents] of writesOf(commit)) {
    const large = documents.find(
      (document) => BSON.calculateObjectSize(document, { ignoreUndefined: true }) > DOCUMENT_BYTES,
    );
    if (!large) continue;
    const message = `The record ${large._id} in ${name} is over MongoDB's limit of 16 MiB. Lower --max-payload.`;
    throw new ServiceError('resource_exhausted', 'RECORD_TOO_LARGE', message);
  }
}

/** Resolves to the positions of the documents whose key was there already. */
function insert(collection: Collection<Stored>, documents: Stored[]): Promise<number[]> {
  return duplicatesOf(
    collection.bulkWrite(
      documents.map((document) => ({ insertOne: { document } })),
      { ordered: false },
    ),
  );
}

/** Where the stored document is as new or newer, the filter misses it and the upsert fails on its key. */
function replace(collection: Collection<Stored>, documents: Stored[]): Promise<number[]> {
  const operations = documents.map((replacement) => ({
    replaceOne: { filter: { _id: replacement._id, _commit: { $lt: replacement._commit } }, replacement, upsert: true },
  }));
  return duplicatesOf(collection.bulkWrite(operations, { ordered: false }));
}

/** For records that are nearly always new, since an insert costs the server a fraction of an upsert. */
async function insertOrReplace(collection: Collection<Stored>, documents: Stored[]): Promise<void> {
  const present = await insert(collection, documents);
  if (present.length > 0)
    await replace(
      collection,
      present.map((position) => documents[position] as Stored),
    );
}

async function duplicatesOf(write: Promise<BulkWriteResult>): Promise<number[]> {
  try {
    await write;
    return [];
  } catch (error) {
    // The same class reports a lost link or a missed majority, along with the duplicates that were seen before it.
    if (!(error instanceof MongoBulkWriteError) || error.code !== DUPLICATE_KEY) throw error;
    const failures = error.result.getWriteErrors();
    if (error.result.getWriteConcernError() || failures.some(({ code }) => code !== DUPLICATE_KEY)) throw error;
    return failures.map(({ index }) => index);
  }
}
