import type { Logger } from 'pino';
import { ServiceError } from '../../model/errors.js';
import type { Head } from '../../model/head.js';
import { cannotOpen } from '../failures.js';
import type { Store, StoreReader } from '../store.js';
import { Connection } from './connection.js';
import { bounded } from './deadline.js';
import { Journal } from './journal.js';
import { MongoReader } from './reader.js';
import { collectionsOf, createSchema, isStore } from './schema.js';
import { MongoStore } from './store.js';
import { copiedHead } from './turns.js';

const REACH_MS = 4000;

export function openStore(url: string, logger: Logger): Promise<Store> {
  return open(url, async (connection) => {
    await createSchema(connection.db);
    return new MongoStore(connection, await consistentHead(connection), logger);
  });
}

export function openReader(url: string): Promise<StoreReader> {
  return open(url, async (connection, exists) => {
    if (!exists) throw new Error('it is empty.');
    return new MongoReader(connection);
  });
}

async function open<T>(url: string, make: (connection: Connection, exists: boolean) => Promise<T>): Promise<T> {
  const connection = new Connection(url);
  try {
    const exists = await bounded(
      connection.connect().then(() => isStore(connection.db)),
      REACH_MS,
    );
    return await make(connection, exists);
  } catch (error) {
    await connection.close();
    throw cannotOpen(connection.description, error instanceof ServiceError ? error.cause : error);
  }
}

/** Records that are ahead of the journal would silently win against those of the commits to come. */
async function consistentHead({ db }: Connection): Promise<Head> {
  const collections = collectionsOf(db);
  const copied = await copiedHead(collections.journal);
  const task = await collections.tasks.findOne({}, { sort: { _commit: -1 }, projection: { _commit: 1 } });
  const { commit } = await new Journal(collections, '').head();
  if (Math.max(copied.commit, task?._commit ?? 0) <= commit) return copied;
  throw new Error('its records are newer than its journal. Restore a backup that was taken at one point in time.');
}
