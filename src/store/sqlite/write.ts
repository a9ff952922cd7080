import type { AuditEvent } from '../../model/audit.js';
import { serialOf } from '../../model/ids.js';
import { isFinal, type Run } from '../../model/run.js';
import type { Commit } from '../store.js';
import type { Connection } from './connection.js';
import { EVENT_COLUMNS } from './schema.js';

const PUT_RUN = insert('REPLACE', 'runs', 16);
const ADD_EVENT = insert('INSERT', 'audit_events', EVENT_COLUMNS.length);
const PUT_LOG = insert('REPLACE', 'logs', 3);
const PUT_TASK = insert('REPLACE', 'tasks', 2);
const PUT_BATCH = insert('REPLACE', 'batches', 6);
const PUT_CHUNK = insert('REPLACE', 'batch_inputs', 3);
const PUT_ITEM = insert('REPLACE', 'batch_items', 5);
const PUT_RECEIPT = insert('REPLACE', 'receipts', 4);

/** False, with nothing written, unless the commit follows the stored head. */
export function writeCommit(connection: Connection, commit: Commit): boolean {
  return connection.transaction('IMMEDIATE', () => {
    const { head } = commit;
    const advance = 'UPDATE head SET number = number + 1, record = ? WHERE number = ?';
    if (connection.run(advance, JSON.stringify(head), head.commit - 1) === 0) return false;

    putRuns(connection, commit.changedRuns);
    putRuns(connection, commit.newRuns);
    addEvents(connection, commit.events);
    for (const log of commit.logs) connection.run(PUT_LOG, log.runId, log.start, JSON.stringify(log));
    for (const task of commit.tasks) connection.run(PUT_TASK, task.name, JSON.stringify(task));
    for (const batch of commit.batches) {
      const { id, task, state, finishedAt } = batch;
      connection.run(PUT_BATCH, serialOf(id), id, task, state, finishedAt, JSON.stringify(batch));
    }
    for (const chunk of commit.chunks) connection.run(PUT_CHUNK, chunk.batchId, chunk.start, JSON.stringify(chunk));
    for (const item of commit.items) {
      connection.run(PUT_ITEM, item.batchId, item.index, item.runId, item.state, item.position);
    }
    for (const { key, fingerprint, target, createdAt } of commit.receipts) {
      connection.run(PUT_RECEIPT, key, fingerprint, target, createdAt);
    }
    return true;
  });
}

function putRuns(connection: Connection, runs: readonly Run[]): void {
  const statement = connection.statement(PUT_RUN);
  for (const run of runs) {
    statement.run(
      serialOf(run.id),
      run.id,
      run.task,
      run.state,
      run.actor,
      run.batchId,
      run.node,
      run.revision,
      run.rank,
      run.lane,
      run.dueAt,
      run.finishedAt,
      isFinal(run.state) ? null : run.concurrencyKey,
      run.dedupKey,
      run.batchKey,
      JSON.stringify(run),
    );
  }
}

function addEvents(connection: Connection, events: readonly AuditEvent[]): void {
  const statement = connection.statement(ADD_EVENT);
  for (const event of events) statement.run(...EVENT_COLUMNS.map(([field]) => event[field]));
}

function insert(verb: 'INSERT' | 'REPLACE', table: string, columns: number): string {
  return `${verb} INTO ${table} VALUES (${Array(columns).fill('?').join(', ')})`;
}
