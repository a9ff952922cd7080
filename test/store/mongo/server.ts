import { MongoClient } from 'mongodb';
import type { Logger } from 'pino';
import { afterAll, beforeAll, onTestFinished, vi } from 'vitest';
import type { Commit, Store } from '../../../dist/store/store.js';
import { freshDatabase, type Mongo, type MongoOptions, startMongo } from '../../support/mongo.js';
import { open, write } from '../records.js';

export const PATIENCE = { timeout: 40_000, interval: 25 };

/** Runs a server for the enclosing suite. The function that it returns gives a test a database of its own. */
export function useServer(options: MongoOptions) {
  let mongo: Mongo;
  let client: MongoClient;
  let opening: Promise<unknown> = Promise.resolve();
  beforeAll(async () => {
    mongo = await startMongo({ ...options, proxied: true });
    client = new MongoClient(mongo.url());
  });
  afterAll(async () => {
    await client?.close();
    await mongo?.stop();
  });
  return (finished = onTestFinished) => {
    const name = freshDatabase();
    const node = async (logger?: Logger) => {
      const link = mongo.link();
      // Concurrent tests would otherwise all create their databases at once.
      const opened = opening.then(() => open(link.url(name), logger));
      opening = opened.catch(() => {});
      const store = await opened;
      finished(() => store.close());
      return { store, link };
    };
    return { mongo, url: mongo.url(name), db: client.db(name), node };
  };
}

/** Tries until one commit is known to have landed, as a node does after a fault. */
export async function persist(store: Store, records: Partial<Commit> = {}): Promise<void> {
  await vi.waitFor(() => write(store, records), PATIENCE);
}
