import { serialOf } from '../../model/ids.js';
import { UNFINISHED_STATES } from '../../model/run.js';
import type { PruneRequest } from '../store.js';
import { batchKeyHash } from './batch-keys.js';
import { type Connection, LIST } from './connection.js';
import { BATCH_LABELS, RUN_LABELS, removeLabels } from './labels.js';

/** Flushes wait behind a step of pruning, so each is a few milliseconds' work. */
const ROWS = 1000;
const CHUNKS = 100;

const IS_FINISHED = `state NOT IN (${UNFINISHED_STATES.map((state) => `'${state}'`).join(', ')})`;

/** One step, inside the caller's transaction. Returns whether more may be left. */
export function prune(connection: Connection, { kind, before }: PruneRequest): boolean {
  switch (kind) {
    case 'runs': {
      const source = 'runs INDEXED BY runs_by_finish WHERE batch_id IS NULL AND finished_at < ?';
      return removeRuns(connection, source, before);
    }
    case 'batches':
      return pruneBatches(connection, before);
    case 'idempotencyRecords':
      return remove(connection, { table: 'receipts', key: 'key', where: 'created_at < ?', limit: ROWS }, before);
    case 'metadata':
      return remove(connection, { table: 'metadata', key: 'rowid', where: 'expires_at < ?', limit: ROWS }, before);
    case 'events':
      return pruneEvents(connection, before);
  }
}

function pruneEvents(connection: Connection, before: number): boolean {
  const events = { table: 'audit_events', key: 'sequence', where: 'sequence < ?', limit: ROWS };
  if (remove(connection, events, before)) return true;
  // Groups are stored in the order of their flushes, so those to go are among the first.
  const where = `rowid < (SELECT min(rowid) FROM event_groups) + ${2 * ROWS} AND last < ?`;
  return remove(connection, { table: 'event_groups', key: 'rowid', where, limit: ROWS }, before);
}

/** A batch goes first, so nobody reads it with part of its results. `removed_batches` remembers what is left to do. */
function pruneBatches(connection: Connection, before: number): boolean {
  const begun = connection.get<string>('SELECT id FROM removed_batches WHERE finished_at < ? LIMIT 1', before);
  const id = begun ?? connection.get<string>('SELECT id FROM batches WHERE finished_at < ? LIMIT 1', before);
  if (id === undefined) return false;
  if (begun === undefined) {
    connection.run('REPLACE INTO removed_batches SELECT id, finished_at FROM batches WHERE serial = ?', serialOf(id));
    removeLabels(connection, BATCH_LABELS, [serialOf(id)]);
    connection.run('DELETE FROM batches WHERE serial = ?', serialOf(id));
  }
  const where = 'batch_id = ?';
  if (remove(connection, { table: 'batch_inputs', key: 'rowid', where, limit: CHUNKS }, id)) return true;
  if (remove(connection, { table: 'batch_items', key: 'batch_id, item', where, limit: ROWS }, id)) return true;
  if (removeRuns(connection, `runs WHERE ${where}`, id)) return true;
  // An unfinished run is never removed, so a later pass comes back for it.
  if (connection.get(`SELECT 1 FROM runs WHERE ${where}`, id)) {
    connection.run('UPDATE removed_batches SET finished_at = ? WHERE id = ?', before, id);
  } else {
    connection.run('DELETE FROM removed_batches WHERE id = ?', id);
  }
  return true;
}

/** A run's row goes last, so that a crash leaves nothing that the next step cannot find. */
function removeRuns(connection: Connection, source: string, value: string | number): boolean {
  // A damaged record must not hold up retention.
  const field = (name: string): string => `iif(json_valid(record), record ->> '${name}', NULL)`;
  const runs = connection.all<[serial: number, id: string, savedKey: string | null, batchKey: string | null]>(
    `SELECT serial, id, ${field('savedKey')}, ${field('batchKey')} FROM ${source} AND ${IS_FINISHED} LIMIT ${ROWS}`,
    value,
  );
  const serials = JSON.stringify(runs.map(([serial]) => serial));
  const ids = JSON.stringify(runs.map(([, id]) => id));
  const savedKeys = JSON.stringify(runs.flatMap(([, , savedKey]) => savedKey ?? []));
  const removeParts = (table: string, column: string, list: string, limit: number): boolean =>
    remove(connection, { table, key: 'rowid', where: `${column} IN ${LIST}`, limit }, list);
  if (removeParts('logs', 'run_id', ids, CHUNKS)) return true;
  if (removeParts('steps', 'key', savedKeys, ROWS)) return true;
  if (removeParts('checkpoints', 'key', savedKeys, ROWS)) return true;

  for (const [serial, , , key] of runs) {
    if (key !== null) connection.run('DELETE FROM batch_keys WHERE hash = ? AND serial = ?', batchKeyHash(key), serial);
  }
  removeLabels(
    connection,
    RUN_LABELS,
    runs.map(([serial]) => serial),
  );
  connection.run(`DELETE FROM attempt_statuses WHERE run_id IN ${LIST}`, ids);
  // A run cannot be read without its payloads, so they go together.
  connection.run(`DELETE FROM payloads WHERE serial IN ${LIST}`, serials);
  return connection.run(`DELETE FROM runs WHERE serial IN ${LIST}`, serials) === ROWS;
}

interface Removal {
  readonly table: string;
  readonly key: string;
  readonly where: string;
  readonly limit: number;
}

/** Whether it reached its limit. */
function remove(connection: Connection, { table, key, where, limit }: Removal, value: string | number): boolean {
  const sql = `DELETE FROM ${table} WHERE (${key}) IN (SELECT ${key} FROM ${table} WHERE ${where} LIMIT ${limit})`;
  return connection.run(sql, value) === limit;
}
