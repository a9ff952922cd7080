import type { Collection, Document } from 'mongodb';
import type { Logger } from 'pino';
import type { Head } from '../../../model/head.js';
import type { Collections, Stored } from '../schema.js';

export interface Migration {
  /** Resolves to the number of a commit after which locking the older nodes out would stop none of their runs. */
  awaitOlderNodes(collections: Collections, logger: Logger, signal?: AbortSignal): Promise<number>;
  /** Their positions are stored, so a step is added at the end. */
  readonly steps: readonly Step[];
}

export interface Step {
  readonly name: string;
  /**
   * Does a bounded piece of the work on the keys after `after`. Resolves to the last key that it dealt with, or to
   * undefined when none is left. `head` is that of the last commit in the earlier format.
   */
  run(collections: Collections, head: Head, after: string): Promise<string | undefined>;
}

const KEYS_PER_PIECE = 2000;
const BY_KEY = { hint: '_id_', sort: { _id: 1 } } as const;

/** Gives `work` the next range of keys. Resolves as a step does. */
export async function inNextRange(
  collection: Collection<Stored>,
  after: string,
  work: (range: Document) => Promise<unknown>,
): Promise<string | undefined> {
  const last = await collection.findOne(
    { _id: { $gt: after } },
    { ...BY_KEY, skip: KEYS_PER_PIECE - 1, projection: { _id: 1 } },
  );
  await work({ $gt: after, ...(last && { $lte: last._id }) });
  return last ? String(last._id) : undefined;
}

/** Converts those documents of the next range of keys that match a filter. It holds one reply, up to 16 MiB, at a time. */
export function convertNext(
  collection: Collection<Stored>,
  after: string,
  filter: Document,
  convert: (documents: Stored[]) => Promise<void>,
): Promise<string | undefined> {
  return inNextRange(collection, after, async (range) => {
    const cursor = collection.find({ ...filter, _id: range }, { ...BY_KEY, batchSize: KEYS_PER_PIECE + 1 });
    try {
      while (await cursor.hasNext()) await convert(cursor.readBufferedDocuments());
    } finally {
      await cursor.close();
    }
  });
}

/** Replaces documents that no commit has changed, and no node has pruned, since they were read. */
export async function replaceUnchanged(collection: Collection<Stored>, documents: readonly Stored[]): Promise<void> {
  const operations = documents.map((replacement) => {
    const filter = { _id: replacement._id, _commit: replacement._commit, _prunedAt: { $exists: false } };
    return { replaceOne: { filter, replacement } };
  });
  if (operations.length > 0) await collection.bulkWrite(operations, { ordered: false });
}
