import { type AuditEvent, eventWeight } from '../../model/audit.js';
import type { Batch, BatchItem, InputChunk } from '../../model/batch.js';
import type { Head } from '../../model/head.js';
import type { IdempotencyRecord } from '../../model/idempotency-record.js';
import { isId, serialOf } from '../../model/ids.js';
import type { AttemptStatus, Heartbeat } from '../../model/reports.js';
import { type LogChunk, type Run, runWeight } from '../../model/run.js';
import type { SavedState } from '../../model/saved-state.js';
import type { TaskState } from '../../model/task.js';
import { eventRange } from '../event-range.js';
import { unavailable } from '../failures.js';
import { batchWeight, logWeight, PageBuilder } from '../page.js';
import type { BatchQuery, EventQuery, ItemQuery, Page, QueueQuery, RunQuery, StoreReader } from '../store.js';
import { batchKeyHash } from './batch-keys.js';
import type { Connection, Value } from './connection.js';
import { searchBatches, searchEvents, searchRuns } from './searches.js';

/** The fields of a record, in the order of their columns. */
const ITEM_FIELDS = ['batchId', 'index', 'runId', 'state', 'position'];
const EVENT_FIELDS = [
  'sequence',
  'at',
  'action',
  'outcome',
  'actor',
  'node',
  'peer',
  'reason',
  'requestId',
  'task',
  'version',
  'runId',
  'batchId',
  'state',
  'attempt',
  'taskStatus',
  'input',
  'detail',
  'hash',
];
const RECEIPT_FIELDS = ['key', 'fingerprint', 'target', 'createdAt'];

const ITEMS_BY = {
  index: 'WHERE batch_id = ? AND item >= ? ORDER BY item',
  position: 'INDEXED BY items_by_position WHERE batch_id = ? AND position >= ? ORDER BY position',
  waitingInBatch: 'INDEXED BY items_waiting_in_batch WHERE batch_id = ? AND state IS NULL',
  waitingForRun: 'INDEXED BY items_waiting_for_run WHERE run_id = ? AND state IS NULL',
};

export class SqliteReader implements StoreReader {
  constructor(private readonly connection: Connection) {}

  head(): Promise<Head> {
    return this.#read(() => this.#records<Head>('SELECT record FROM head')[0] as Head);
  }

  tasks(): Promise<TaskState[]> {
    return this.#read(() => this.#records('SELECT record FROM tasks ORDER BY name'));
  }

  runs(ids: readonly string[]): Promise<Run[]> {
    return this.#read(() => this.#byId('runs', ids));
  }

  runsByKey(key: 'dedupKey' | 'batchKey', values: readonly string[]): Promise<Run[]> {
    return this.#read(() => {
      const wanted = new Set<string | undefined>(values);
      if (key === 'dedupKey') {
        return this.#records(`SELECT record FROM ${lookup('runs', 'dedup_key')}`, JSON.stringify([...wanted]));
      }
      const hashes = JSON.stringify([...new Set(values.map(batchKeyHash))]);
      const sql = `SELECT record FROM runs WHERE serial IN (SELECT serial FROM ${lookup('batch_keys', 'hash')})`;
      return this.#records<Run>(sql, hashes).filter((run) => wanted.has(run.batchKey));
    });
  }

  listRuns(query: RunQuery): Promise<Page<Run>> {
    return this.#snapshot(() => {
      const serials = JSON.stringify(searchRuns(this.connection, query));
      return this.#page(
        new PageBuilder(query.limit, runWeight),
        `SELECT record FROM ${lookup('runs', 'serial')}`,
        serials,
      );
    });
  }

  listQueue({ tasks, after = { task: '', rank: '' }, limit }: QueueQuery): Promise<Page<Run>> {
    const queued = "SELECT record FROM runs INDEXED BY runs_in_queue WHERE state = 'queued'";
    return this.#snapshot(() => {
      const builder = new PageBuilder(limit, runWeight);
      if (!tasks) {
        return this.#page(builder, `${queued} AND (task, rank) > (?, ?) ORDER BY task, rank`, after.task, after.rank);
      }
      for (const task of [...new Set(tasks)].filter((name) => name >= after.task).sort()) {
        const rank = task === after.task ? after.rank : '';
        if (this.#page(builder, `${queued} AND task = ? AND rank > ? ORDER BY rank`, task, rank).more) break;
      }
      return builder.page;
    });
  }

  readyQueue(readyQueue: string, limit: number, afterRank = ''): Promise<Page<Run>> {
    const sql = 'SELECT record FROM runs WHERE lane = ? AND rank > ? ORDER BY rank';
    return this.#read(() => this.#page(new PageBuilder(limit, runWeight), sql, readyQueue, afterRank));
  }

  delayedRuns(limit: number): Promise<Page<Run>> {
    const sql = 'SELECT record FROM runs WHERE due_at IS NOT NULL ORDER BY due_at, serial';
    return this.#read(() => this.#page(new PageBuilder(limit, runWeight), sql));
  }

  async events(query: EventQuery): Promise<Page<AuditEvent>> {
    const range = await eventRange(query, {
      last: () => this.#read(() => this.connection.get<number>('SELECT max(sequence) FROM audit_events') ?? 0),
      from: (sequence) =>
        this.#read(() => {
          const sql = 'SELECT sequence, at FROM audit_events WHERE sequence >= ? ORDER BY sequence LIMIT 1';
          const row = this.connection.get<[number, number]>(sql, sequence);
          return row && { sequence: row[0], at: row[1] };
        }),
    });
    return this.#snapshot(() => {
      const sequences = JSON.stringify(searchEvents(this.connection, query, range));
      const sql = `SELECT audit_events.* FROM ${lookup('audit_events', 'sequence')}`;
      const builder = new PageBuilder(query.limit, eventWeight);
      for (const row of this.connection.iterate<Value[]>(sql, sequences)) {
        if (!builder.offer(fromRow(EVENT_FIELDS, row))) break;
      }
      return builder.page;
    });
  }

  logs(runId: string, from: number, limit: number): Promise<Page<LogChunk>> {
    return this.#snapshot(() => {
      const [first] = this.#records<LogChunk>(lastChunk('logs', 'run_id'), runId, from);
      const start = first && from < first.start + first.lines.length ? first.start : from;
      const sql = 'SELECT record FROM logs WHERE run_id = ? AND start >= ? ORDER BY start';
      return this.#page(new PageBuilder(limit, logWeight), sql, runId, start);
    });
  }

  saved(key: string): Promise<SavedState> {
    return this.#snapshot(() => {
      const checkpoint = this.connection.get<string>('SELECT checkpoint FROM checkpoints WHERE key = ?', key);
      const steps = this.connection.all<string>('SELECT step FROM steps WHERE key = ? ORDER BY position', key);
      return checkpoint === undefined ? { steps } : { checkpoint, steps };
    });
  }

  metadata(keys: readonly string[]): Promise<Map<string, string>> {
    const sql = `SELECT metadata.key, metadata.value FROM ${lookup('metadata', 'key')}`;
    return this.#read(() => new Map(this.connection.all<[string, string]>(sql, JSON.stringify(keys))));
  }

  statuses(runIds: readonly string[]): Promise<AttemptStatus[]> {
    const sql = `SELECT record FROM ${lookup('attempt_statuses', 'run_id')}`;
    return this.#read(() => this.#records(sql, JSON.stringify([...new Set(runIds)])));
  }

  statusesOf(node: string, afterSerial: number): Promise<AttemptStatus[]> {
    const sql = 'SELECT record FROM attempt_statuses WHERE node = ? AND serial > ?';
    return this.#read(() => this.#records(sql, node, afterSerial));
  }

  heartbeats(): Promise<Heartbeat[]> {
    return this.#read(() => this.#rows(['node', 'beat', 'reported'], 'SELECT node, beat, reported FROM heartbeats'));
  }

  receipts(keys: readonly string[]): Promise<IdempotencyRecord[]> {
    const sql = `SELECT receipts.key, fingerprint, target, created_at FROM ${lookup('receipts', 'key')}`;
    return this.#read(() => this.#rows(RECEIPT_FIELDS, sql, JSON.stringify([...new Set(keys)])));
  }

  batches(ids: readonly string[]): Promise<Batch[]> {
    return this.#read(() => this.#byId('batches', ids));
  }

  listBatches(query: BatchQuery): Promise<Page<Batch>> {
    return this.#snapshot(() => {
      const serials = JSON.stringify(searchBatches(this.connection, query));
      return this.#page(
        new PageBuilder(query.limit, batchWeight),
        `SELECT record FROM ${lookup('batches', 'serial')}`,
        serials,
      );
    });
  }

  chunk(batchId: string, index: number): Promise<InputChunk | undefined> {
    return this.#read(() => {
      const [chunk] = this.#records<InputChunk>(lastChunk('batch_inputs', 'batch_id'), batchId, index);
      return chunk && index < chunk.start + chunk.count ? chunk : undefined;
    });
  }

  items(query: ItemQuery): Promise<BatchItem[]> {
    const sql = `SELECT batch_id, item, run_id, state, position FROM batch_items ${ITEMS_BY[query.by]} LIMIT +?`;
    const owner = query.by === 'waitingForRun' ? query.runId : query.batchId;
    return this.#read(() => this.#rows(ITEM_FIELDS, sql, owner, ...('from' in query ? [query.from] : []), query.limit));
  }

  async close(): Promise<void> {
    this.connection.db.close();
  }

  async #read<T>(work: () => T): Promise<T> {
    try {
      return work();
    } catch (error) {
      throw unavailable(error);
    }
  }

  /** For reads of several statements, between which the writer could otherwise commit. */
  #snapshot<T>(work: () => T): Promise<T> {
    return this.#read(() => this.connection.transaction('DEFERRED', work));
  }

  #records<T>(sql: string, ...values: Value[]): T[] {
    return this.connection.all<string>(sql, ...values).map((record) => JSON.parse(record));
  }

  #rows<T>(fields: readonly string[], sql: string, ...values: Value[]): T[] {
    return this.connection.all<Value[]>(sql, ...values).map((row) => fromRow(fields, row));
  }

  #page<T>(builder: PageBuilder<T>, sql: string, ...values: Value[]): Page<T> {
    for (const record of this.connection.iterate<string>(sql, ...values)) if (!builder.offer(JSON.parse(record))) break;
    return builder.page;
  }

  #byId<T extends { readonly id: string }>(table: 'runs' | 'batches', ids: readonly string[]): T[] {
    const wanted = new Set(ids);
    const serials = JSON.stringify([...new Set(ids.filter(isId).map(serialOf))]);
    return this.#records<T>(`SELECT record FROM ${lookup(table, 'serial')}`, serials).filter(({ id }) =>
      wanted.has(id),
    );
  }
}

/** Finds rows by the values of a JSON array. `CROSS JOIN` makes the array the outer loop, so rows keep its order. */
function lookup(table: string, column: string): string {
  return `json_each(?) AS wanted CROSS JOIN ${table} ON ${table}.${column} = wanted.value`;
}

function lastChunk(table: string, owner: string): string {
  return `SELECT record FROM ${table} WHERE ${owner} = ? AND start <= ? ORDER BY start DESC LIMIT 1`;
}

function fromRow<T>(fields: readonly string[], row: readonly Value[]): T {
  const record: Record<string, Value> = {};
  for (let at = 0; at < fields.length; at++) if (row[at] !== null) record[fields[at] as string] = row[at];
  return record as T;
}
