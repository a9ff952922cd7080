import type { Logger } from 'pino';
import { ServiceError } from '../../model/errors.js';
import type { Head } from '../../model/head.js';
import { cannotOpen } from '../failures.js';
import type { OpenOptions } from '../open.js';
import { FORMAT_VERSION, type Store, type StoreReader } from '../store.js';
import { copiedHead } from './commit-lock.js';
import { Connection } from './connection.js';
import { JOURNAL, Journal } from './journal.js';
import { migrate, needsMigration } from './migration/migrate.js';
import { MongoReader } from './reader.js';
import { createSchema, isStore } from './schema.js';
import { MongoStore } from './store.js';
import { type MongoTarget, parseUrl, withoutReplyTimeouts } from './url.js';

/** The first call also has to find the primary and log in. */
const CONNECT_MS = 1000;

export function openStore(url: string, logger: Logger, options: OpenOptions): Promise<Store> {
  return open(url, async (connection, exists) => {
    warnAboutSetup(connection, logger);
    if (exists) await checkWritable(connection);
    await prepare(connection.target, logger, options);
    const head = await consistentHead(connection);
    const heartbeats = new Connection(connection.target);
    // A client whose first connection fails is closed, so it cannot be left to the first heartbeat.
    await heartbeats.connect();
    return new MongoStore(connection, heartbeats, head, logger);
  });
}

export function openReader(url: string): Promise<StoreReader> {
  return open(url, async (connection, exists) => {
    if (!exists) throw new Error('it is empty.');
    return new MongoReader(connection);
  });
}

/** Creates the store or brings it up to date, on a client of its own, since building an index may take any time. */
async function prepare(target: MongoTarget, logger: Logger, { onUpgrade, signal }: OpenOptions): Promise<void> {
  const connection = new Connection(withoutReplyTimeouts(target));
  // Closing the client ends the wait for a call.
  const stop = (): void => void connection.close();
  signal?.addEventListener('abort', stop);
  try {
    signal?.throwIfAborted();
    await connection.connect();
    const isOlder = await needsMigration(connection.collections);
    if (isOlder) {
      onUpgrade?.();
      logger.info({ format: FORMAT_VERSION }, 'upgrading the store');
    }
    // Further indexes do older nodes no harm, so they are built while those still serve.
    await createSchema(connection.db);
    // Even a store that was empty may need this, if an older node has just created it.
    await migrate(connection.collections, logger, signal);
    if (isOlder) logger.info({ format: FORMAT_VERSION }, 'the store is upgraded');
  } finally {
    signal?.removeEventListener('abort', stop);
    await connection.close();
  }
}

async function open<T>(url: string, make: (connection: Connection, exists: boolean) => Promise<T>): Promise<T> {
  const connection = new Connection(parseUrl(url));
  try {
    const exists = await connection.bounded(
      connection.connect().then(() => isStore(connection.db)),
      connection.target.deadlineMs + CONNECT_MS,
    );
    return await make(connection, exists);
  } catch (error) {
    const cause = error instanceof ServiceError ? (error.cause ?? error) : connection.explain(error);
    await connection.close();
    throw cannotOpen(connection.description, cause);
  }
}

function warnAboutSetup({ arbiters, target }: Connection, logger: Logger): void {
  if (arbiters.length > 0) {
    logger.warn(
      { arbiters },
      'the replica set has an arbiter, which cannot confirm a write: losing a member that holds data can stop every ' +
        'write. Replace the arbiter with a member that holds data',
    );
  }
  if (target.ignored.length > 0) {
    logger.warn(
      { options: target.ignored },
      'these options of the MongoDB URL are ignored: reads always go to the primary, and writes wait for a majority',
    );
  }
}

/** A write that changes nothing still waits for a majority. Without one, the calls that follow would wait for ever. */
async function checkWritable(connection: Connection): Promise<void> {
  await connection.bounded(connection.collections.journal.updateOne(JOURNAL, { $max: { number: 0 } }));
}

/** Records that are ahead of the journal would silently win against those of the commits to come. */
async function consistentHead({ collections }: Connection): Promise<Head> {
  const copied = await copiedHead(collections.journal);
  const task = await collections.tasks.findOne({}, { sort: { _commit: -1 }, projection: { _commit: 1 } });
  const { commit } = await new Journal(collections).head();
  if (Math.max(copied.commit, task?._commit ?? 0) <= commit) return copied;
  throw new Error('its records are newer than its journal. Restore a backup that was taken at one point in time.');
}
