import { type Collection, MongoClient } from 'mongodb';
import { FinalError, z } from 'taskwarden';

export const collectionName = z
  .string()
  .min(1)
  .describe('A collection in the database that BACKFILL_MONGODB_URL names');

/** A field such as `address.country`. It cannot be an operator. */
export const fieldPath = z.string().regex(/^[^$.][^.]*(\.[^$.][^.]*)*$/);

/** Connects for the length of `work`. A misspelt collection fails, where MongoDB would take it for an empty one. */
export async function withCollection<T>(name: string, work: (collection: Collection) => Promise<T>): Promise<T> {
  const url = process.env.BACKFILL_MONGODB_URL;
  if (!url) throw new FinalError("Set BACKFILL_MONGODB_URL in the server's environment, such as mongodb://host/shop");
  // A write that a failover rolled back would count as done, and never be made again.
  const client = new MongoClient(url, { w: 'majority' });
  try {
    const database = client.db();
    if (!(await database.listCollections({ name }, { nameOnly: true }).next())) {
      throw new FinalError(`The database ${database.databaseName} has no collection ${name}`);
    }
    return await work(database.collection(name));
  } finally {
    await client.close();
  }
}
