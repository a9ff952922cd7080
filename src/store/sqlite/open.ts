import { closeSync, existsSync, mkdirSync, openSync, realpathSync, statSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import Sqlite, { type Database } from 'better-sqlite3';
import { cannotOpen } from '../failures.js';
import type { Store, StoreReader } from '../store.js';
import { Connection } from './connection.js';
import { SqliteReader } from './reader.js';
import { createSchema, isStore } from './schema.js';
import { SqliteStore } from './store.js';

export async function openStore(location: string): Promise<Store> {
  let lock: Database | undefined;
  try {
    if (location === ':memory:') throw new Error('runs must outlive the process. Give the path of a file.');
    mkdirSync(dirname(resolve(location)), { recursive: true, mode: 0o700 });
    createPrivately(location);
    // Every name for the file must lead to the same lock.
    const path = realpathSync(location);
    withDatabase(path, 'read', isStore);
    lock = takeLock(`${path}-lock`);
    withDatabase(path, 'write', (db) => {
      if (db.pragma('journal_mode = WAL', { simple: true }) !== 'wal') {
        throw new Error('its file system does not support write-ahead logging. Use a local disk.');
      }
      if (!isStore(db)) createSchema(db);
      // SQLite opens a file that it may not write as read-only, and says so only at the first write.
      db.exec('BEGIN IMMEDIATE; UPDATE head SET number = number; ROLLBACK');
    });
    return new SqliteStore(path, lock);
  } catch (error) {
    lock?.close();
    throw cannotOpen(resolve(location), error);
  }
}

export async function openReader(location: string): Promise<StoreReader> {
  const path = resolve(location);
  try {
    if (!existsSync(path)) throw new Error('there is no such file.');
    if (!withDatabase(path, 'read', isStore)) throw new Error('it is empty.');
    return new SqliteReader(new Connection(path, 'read'));
  } catch (error) {
    throw cannotOpen(path, error);
  }
}

function withDatabase<T>(path: string, mode: 'read' | 'write', work: (db: Database) => T): T {
  const file = statSync(path);
  if (!file.isFile()) throw new Error('it is not a file. Give the path of a file, such as taskwarden.db.');
  // SQLite takes a file of one byte for an empty database, and would write over it.
  if (file.size === 1) throw new Error('file is not a database');
  const { db } = new Connection(path, mode);
  try {
    return work(db);
  } finally {
    db.close();
  }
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
