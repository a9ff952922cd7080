import { closeSync, existsSync, fsyncSync, mkdirSync, openSync, realpathSync, rmSync, statSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import Sqlite, { type Database } from 'better-sqlite3';
import type { Logger } from 'pino';
import { cannotOpen } from '../failures.js';
import type { OpenOptions } from '../open.js';
import type { Store, StoreReader } from '../store.js';
import { Connection } from './connection.js';
import { Journal, journalPath } from './journal.js';
import { migrate } from './migrate.js';
import { OutsideReader } from './outside-reader.js';
import { replayJournal } from './replay.js';
import { createSchema, formatOf } from './schema.js';
import { type OpenedFiles, SqliteStore } from './store.js';
import { TableReader } from './table-reader.js';

export async function openStore(location: string, logger: Logger, options: OpenOptions): Promise<Store> {
  let lock: Database | undefined;
  let connection: Connection | undefined;
  try {
    if (location === ':memory:') throw new Error('runs must outlive the process. Give the path of a file.');
    mkdirSync(dirname(resolve(location)), { recursive: true, mode: 0o700 });
    createPrivately(location);
    // Every name for the file must lead to the same lock and the same journal.
    const path = realpathSync(location);
    checkIsStoreOrEmpty(path);
    lock = takeLock(`${path}-lock`);
    connection = new Connection(path, 'write');
    prepare(connection.db, path);
    await migrate(connection, options);
    const recovered = await recover(connection, path, logger);
    connection.db.close();
    return new SqliteStore({ path, lock, ...recovered });
  } catch (error) {
    connection?.db.close();
    lock?.close();
    throw cannotOpen(resolve(location), error);
  }
}

/** The head and the audit trail can be read in every format so far, also halfway through a migration. */
export async function openReader(location: string): Promise<StoreReader> {
  let reader: OutsideReader | undefined;
  try {
    if (!existsSync(location)) throw new Error('there is no such file.');
    const path = realpathSync(location);
    if (checkIsStoreOrEmpty(path) === undefined) throw new Error('it is empty.');
    reader = new OutsideReader(new TableReader(new Connection(path, 'read')), journalPath(path));
    await reader.head();
    return reader;
  } catch (error) {
    await reader?.close();
    throw cannotOpen(resolve(location), error);
  }
}

/** Gives the store's format. It only reads, so a file that is refused stays as it was. */
function checkIsStoreOrEmpty(path: string): number | undefined {
  const file = statSync(path);
  if (!file.isFile()) throw new Error('it is not a file. Give the path of a file, such as taskwarden.db.');
  // SQLite takes a file of one byte for an empty database, and would write over it.
  if (file.size === 1) throw new Error('file is not a database');
  const { db } = new Connection(path, 'read');
  try {
    return formatOf(db);
  } finally {
    db.close();
  }
}

function prepare(db: Database, path: string): void {
  if (db.pragma('journal_mode = WAL', { simple: true }) !== 'wal') {
    throw new Error('its file system does not support write-ahead logging. Use a local disk.');
  }
  if (formatOf(db) === undefined) {
    // The journal of a database that was deleted must not fill its successor.
    rmSync(journalPath(path), { force: true });
    createSchema(db);
  }
  // SQLite opens a file that it may not write as read-only, and says so only at the first write.
  db.exec('BEGIN IMMEDIATE; UPDATE head SET number = number; ROLLBACK');
}

/** Reads the commits that only the journal holds. It does not write them to the tables, so it works on a full disk. */
async function recover(
  connection: Connection,
  path: string,
  logger: Logger,
): Promise<Omit<OpenedFiles, 'path' | 'lock'>> {
  // A node that was killed during a flush may have left that flush readable and not yet durable.
  const log = openSync(`${path}-wal`, 'r');
  try {
    fsyncSync(log);
  } finally {
    closeSync(log);
  }
  const tables = new TableReader(connection);
  const replay = await replayJournal(journalPath(path), tables);
  const { memtable: replayed, lastCommit } = replay;
  const head = replayed.head ?? replay.flushed;
  if (lastCommit > head.commit) {
    const message =
      'the journal has later commits that do not continue the database, as after a restore; they are left out';
    logger.warn({ database: head.commit, journal: lastCommit }, message);
  }
  const lastSequence = Math.max(tables.lastSequence(), replayed.events.at(-1)?.sequence ?? 0);
  const journal = await Journal.open(journalPath(path), statSync(path).mode & 0o777, replay);
  return { journal, replayed, head, lastSequence };
}

/** An existing file is not touched: closing any descriptor of it would drop this process's locks on it. */
function createPrivately(path: string): void {
  if (!existsSync(path)) closeSync(openSync(path, 'a', 0o600));
}

/** An open transaction on an empty database beside the store, which the system ends when the process does. */
function takeLock(path: string): Database {
  createPrivately(path);
  const lock = new Sqlite(path, { timeout: 250 });
  try {
    return lock.exec('PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE');
  } catch (error) {
    lock.close();
    if (!(error instanceof Sqlite.SqliteError && error.code === 'SQLITE_BUSY')) throw error;
    throw new Error('another node is using it. Stop that node, or use MongoDB to run several.');
  }
}
