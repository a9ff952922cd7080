import { serialOf } from '../../model/ids.js';
import type { EventRange } from '../event-range.js';
import { only } from '../filters.js';
import type { BatchQuery, EventQuery, RunQuery } from '../store.js';
import { type Connection, LIST } from './connection.js';
import { searchGroups } from './event-groups.js';
import { type PrefixIndex, searchPrefixes } from './index-prefixes.js';

const RUNS = { table: 'runs', key: 'serial' };

const RUNS_BY_STATE: PrefixIndex = { ...RUNS, name: 'runs_by_facet', columns: ['state', 'task', 'actor'] };
const RUNS_BY_BATCH: PrefixIndex = {
  ...RUNS,
  name: 'runs_by_batch',
  columns: ['batch_id', ...RUNS_BY_STATE.columns],
  partial: true,
};
const RUNS_BY_CONCURRENCY_KEY: PrefixIndex = {
  ...RUNS,
  name: 'runs_by_concurrency_key',
  columns: ['concurrency_key', 'state', 'task'],
  partial: true,
};
const EVENTS_BY_RUN: PrefixIndex = {
  table: 'audit_events',
  key: 'sequence',
  name: 'events_by_run',
  columns: ['run_id'],
  partial: true,
};
const BATCHES_BY_STATE: PrefixIndex = {
  table: 'batches',
  key: 'serial',
  name: 'batches_by_facet',
  columns: ['state', 'task'],
};

/** Each search gives the keys of a page in order, and of one entry more if there is one. */
export function searchRuns(connection: Connection, query: RunQuery, except: readonly number[]): number[] {
  const filters = {
    state: query.states,
    task: query.tasks,
    actor: only(query.actor),
    batch_id: only(query.batchId),
    concurrency_key: only(query.concurrencyKey),
    node: only(query.node),
  };
  const after = query.fromId === undefined ? -1 : firstSerial(connection, 'runs', query.fromId) - 1;
  const before = firstSerial(connection, 'runs', query.beforeId);
  const limit = query.limit + 1;
  if (!Object.values(filters).some(Boolean)) {
    const sql = `SELECT serial FROM runs WHERE serial > ? AND serial < ? AND serial NOT IN ${LIST} ORDER BY serial DESC LIMIT +?`;
    return connection.all(sql, after, before, JSON.stringify(except), limit);
  }
  let index = filters.batch_id ? RUNS_BY_BATCH : RUNS_BY_STATE;
  if (filters.concurrency_key) index = RUNS_BY_CONCURRENCY_KEY;
  return searchPrefixes(connection, index, { filters, except, after, before, descending: true, limit });
}

export function searchEvents(connection: Connection, query: EventQuery, range: EventRange): number[] {
  const filters = {
    task: query.tasks,
    action: only(query.action),
    state: only(query.state),
    actor: only(query.actor),
    batch_id: only(query.batchId),
    run_id: only(query.runId),
  };
  const search = { filters, ...range, descending: query.newestFirst ?? false, limit: query.limit + 1 };
  const order = search.descending ? 'DESC' : 'ASC';
  if (!Object.values(filters).some(Boolean)) {
    const sql = `SELECT sequence FROM audit_events WHERE sequence > ? AND sequence < ? ORDER BY sequence ${order} LIMIT +?`;
    return connection.all(sql, range.after, range.before, search.limit);
  }
  return filters.run_id ? searchPrefixes(connection, EVENTS_BY_RUN, search) : searchGroups(connection, search);
}

export function searchBatches(connection: Connection, query: BatchQuery, except: readonly number[]): number[] {
  return searchPrefixes(connection, BATCHES_BY_STATE, {
    filters: { state: only(query.state), task: query.tasks },
    except,
    after: -1,
    before: firstSerial(connection, 'batches', query.beforeId),
    descending: !query.oldestFirst,
    limit: query.limit + 1,
  });
}

/** The serial that parts the ids below a bound from the rest. A bound may share its serial with a smaller id. */
function firstSerial(connection: Connection, table: 'runs' | 'batches', bound: string | undefined): number {
  if (bound === undefined) return Number.MAX_SAFE_INTEGER;
  const serial = serialOf(bound);
  return connection.get(`SELECT 1 FROM ${table} WHERE serial = ? AND id < ?`, serial, bound) ? serial + 1 : serial;
}
