import { idBound, serialOf } from '../../model/ids.js';
import { isFinal, type RunState } from '../../model/run.js';
import type { PruneRequest } from '../store.js';
import { batchKeyHash } from './batch-keys.js';
import type { Connection } from './connection.js';
import { facets, searchFacets } from './facets.js';
import { RUNS_BY_FACET } from './searches.js';

/** Commits wait behind a step of pruning, so each is a few milliseconds' work. */
const ROWS = 1000;
const CHUNKS = 100;

export function prune(connection: Connection, { kind, before }: PruneRequest): boolean {
  return connection.transaction('IMMEDIATE', () => {
    switch (kind) {
      case 'runs':
        return pruneRuns(connection, before);
      case 'batches':
        return pruneBatches(connection, before);
      case 'receipts':
        return remove(connection, { table: 'receipts', key: 'key', where: 'created_at < ?', limit: ROWS }, before);
      case 'events':
        return pruneEvents(connection, before);
    }
  });
}

function pruneEvents(connection: Connection, before: number): boolean {
  if (remove(connection, { table: 'audit_events', key: 'sequence', where: 'sequence < ?', limit: ROWS }, before))
    return true;
  // Groups are stored in the order of their commits, so those to go are among the first.
  const where = `rowid < (SELECT min(rowid) FROM event_groups) + ${2 * ROWS} AND last < ?`;
  return remove(connection, { table: 'event_groups', key: 'rowid', where, limit: ROWS }, before);
}

function pruneRuns(connection: Connection, before: number): boolean {
  const states = [...facets(connection, { ...RUNS_BY_FACET, columns: ['state'] }, {}, [])].flat() as RunState[];
  // A run is made before it finishes, so its id bounds the search and finish times need no index.
  const serials = searchFacets(connection, RUNS_BY_FACET, {
    filters: { state: states.filter(isFinal) },
    also: ['finished_at < ?', before],
    after: -1,
    before: serialOf(idBound(before)),
    descending: false,
    limit: ROWS,
  });
  const chosen = 'serial IN (SELECT value FROM json_each(?))';
  const list = JSON.stringify(serials);
  const logs = { table: 'logs', key: 'rowid', where: `run_id IN (SELECT id FROM runs WHERE ${chosen})`, limit: CHUNKS };
  if (remove(connection, logs, list)) return true;
  const keys = `SELECT serial, record ->> 'batchKey' FROM runs WHERE ${chosen} AND batch_id IS NOT NULL`;
  for (const [serial, key] of connection.all<[number, string | null]>(keys, list)) {
    if (key !== null) connection.run('DELETE FROM batch_keys WHERE hash = ? AND serial = ?', batchKeyHash(key), serial);
  }
  return connection.run(`DELETE FROM runs WHERE ${chosen}`, list) === ROWS;
}

/** The batch goes last, so that a crash leaves nothing that the next step cannot find. */
function pruneBatches(connection: Connection, before: number): boolean {
  const id = connection.get<string>('SELECT id FROM batches WHERE finished_at < ? LIMIT 1', before);
  if (id === undefined) return false;
  const where = 'batch_id = ?';
  if (remove(connection, { table: 'batch_inputs', key: 'rowid', where, limit: CHUNKS }, id)) return true;
  if (remove(connection, { table: 'batch_items', key: 'batch_id, item', where, limit: ROWS }, id)) return true;
  connection.run('DELETE FROM batches WHERE serial = ?', serialOf(id));
  return true;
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
