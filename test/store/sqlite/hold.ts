import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import Sqlite from 'better-sqlite3';
import { onTestFinished } from 'vitest';

export const HOLDER = join(import.meta.dirname, 'holder.js');

/** Opens a store in another process, which is started through `launcher` if there is one. A failure is its code and message. */
export async function hold(path: string, launcher: string[] = []) {
  const [command, ...args] = [...launcher, process.execPath, HOLDER, path];
  const child = spawn(command, args, { stdio: ['ignore', 'inherit', 'inherit', 'ipc'] });
  const exited = once(child, 'exit');
  const kill = () => child.kill('SIGKILL') && exited;
  onTestFinished(async () => void (await kill()));
  await once(child, 'message');
  const ask = async (...message: unknown[]) => child.send(message) && (await once(child, 'message'))[0];
  return {
    pid: child.pid,
    kill,
    commit: (records: object) => ask('commit', records),
    restart: () => ask('restart'),
    call: (method: string, ...values: unknown[]) => ask('call', method, ...values),
  };
}

/** Keeps commits out of the tables, by holding SQLite's write lock, until the returned function is called. */
export function blockFlushes(path: string): () => void {
  const db = new Sqlite(path).exec('BEGIN IMMEDIATE');
  onTestFinished(() => void db.close());
  return () => db.close();
}

/** The first value of a query, as an outside reader of the tables gets it. */
export function queryValue(path: string, sql: string): unknown {
  const db = new Sqlite(path, { readonly: true });
  try {
    return db.prepare(sql).pluck().get();
  } finally {
    db.close();
  }
}
