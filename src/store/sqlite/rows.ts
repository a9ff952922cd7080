import type { AuditEvent } from '../../model/audit.js';
import type { Head } from '../../model/head.js';
import { serialOf } from '../../model/ids.js';
import { isFinal, type Run } from '../../model/run.js';
import type { MetadataWrite } from '../store.js';
import { batchKeyHash } from './batch-keys.js';
import type { Value } from './connection.js';
import { groupRows } from './event-groups.js';
import { isAsking } from './listings.js';
import type { Memtable, SavedChange } from './memtable.js';
import { largePayloads, withoutPayloads } from './payloads.js';

/** How each table is written, and its number of columns. `checkCommit` must cover every value that goes into them. */
export const TABLES = {
  runs: ['REPLACE', 17],
  payloads: ['REPLACE', 3],
  batch_keys: ['INSERT OR IGNORE', 2],
  audit_events: ['INSERT OR FAIL', 19],
  event_groups: ['INSERT OR FAIL', 7],
  logs: ['INSERT OR IGNORE', 3],
  tasks: ['REPLACE', 2],
  batches: ['REPLACE', 6],
  batch_inputs: ['REPLACE', 3],
  batch_items: ['REPLACE', 5],
  receipts: ['REPLACE', 4],
} as const;

export type Table = keyof typeof TABLES;

/** A memtable as the writer's thread gets it. */
export interface FlushRows {
  readonly commit: number;
  readonly head: string;
  /** Each table's values, row after row. The writer can bind them without rebuilding any record. */
  readonly tables: Readonly<Record<Table, Value[]>>;
  /** The serials of runs that may have lost a large payload. */
  readonly replacedRuns: readonly number[];
  /** Rows of `payloads` that an earlier flush wrote. Retention may have removed a finished run just before a commit changed it. */
  readonly keptPayloads: readonly Value[];
  readonly savedChanges: readonly SavedChange[];
  readonly endedAttempts: ReadonlyMap<string, number>;
  readonly metadata: readonly MetadataWrite[];
  /** The serials of the records that have labels. */
  readonly labelled: Readonly<Record<'runs' | 'batches', readonly number[]>>;
}

/** The memtable must not be empty. */
export function flushRows(memtable: Memtable): FlushRows {
  const json = JSON.stringify;
  const { replacedRuns, savedChanges, endedAttempts } = memtable;
  const metadata = [...memtable.metadata.values()];
  const labelled = {
    runs: labelledSerials(memtable.runs.values()),
    batches: labelledSerials(memtable.batches.values()),
  };
  const head = memtable.head as Head;
  const runs = [...memtable.runs.values()];
  const payloads: Value[] = [];
  const keptPayloads: Value[] = [];
  for (const run of runs) {
    for (const field of largePayloads(run)) {
      if (memtable.newPayloads.get(run.id)?.has(field)) payloads.push(serialOf(run.id), field, run[field]);
      else if (isFinal(run.state)) keptPayloads.push(serialOf(run.id), field, run[field]);
    }
  }
  const tables = {
    runs: rows(runs, addRun),
    payloads,
    batch_keys: rows(
      runs,
      (row, { batchKey, id }) => batchKey !== undefined && row.push(batchKeyHash(batchKey), serialOf(id)),
    ),
    audit_events: rows(memtable.events, addEvent),
    event_groups: groupRows(memtable.events),
    logs: rows(memtable.logs, (row, log) => row.push(log.runId, log.start, json(log))),
    tasks: rows(memtable.tasks.values(), (row, task) => row.push(task.name, json(task))),
    batches: rows(memtable.batches.values(), (row, batch) =>
      row.push(serialOf(batch.id), batch.id, batch.task, batch.state, batch.finishedAt, json(batch)),
    ),
    batch_inputs: rows(memtable.chunks, (row, chunk) => row.push(chunk.batchId, chunk.start, json(chunk))),
    batch_items: rows(memtable.items.values(), (row, item) =>
      row.push(item.batchId, item.index, item.runId, item.state, item.position),
    ),
    receipts: rows(memtable.idempotencyRecords.values(), (row, { key, fingerprint, target, createdAt }) =>
      row.push(key, fingerprint, target, createdAt),
    ),
  };
  return {
    commit: head.commit,
    head: json(head),
    tables,
    replacedRuns,
    keptPayloads,
    savedChanges,
    endedAttempts,
    metadata,
    labelled,
  };
}

function labelledSerials(records: Iterable<Pick<Run, 'id' | 'labels'>>): number[] {
  return [...records].filter(({ labels }) => labels).map(({ id }) => serialOf(id));
}

function rows<T>(records: Iterable<T>, add: (row: Value[], record: T) => unknown): Value[] {
  const values: Value[] = [];
  for (const record of records) add(values, record);
  return values;
}

function addRun(row: Value[], run: Run): void {
  row.push(serialOf(run.id), run.id, run.task, run.state, run.actor, run.batchId, run.node, run.revision, run.rank);
  row.push(run.readyQueue, run.dueAt, run.finishedAt, isFinal(run.state) ? null : run.concurrencyKey, run.dedupKey);
  row.push(JSON.stringify(withoutPayloads(run, largePayloads(run))), run.parentId, isAsking(run) ? 1 : null);
}

function addEvent(row: Value[], event: AuditEvent): void {
  row.push(event.sequence, event.at, event.action, event.outcome, event.actor, event.node, event.peer, event.reason);
  row.push(event.requestId, event.task, event.version, event.runId, event.batchId, event.state, event.attempt);
  row.push(event.taskStatus, event.input, event.detail, event.hash);
}
