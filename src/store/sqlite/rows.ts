import type { AuditEvent } from '../../model/audit.js';
import { serialOf } from '../../model/ids.js';
import { isFinal, type Run } from '../../model/run.js';
import type { Commit, Stage } from '../store.js';
import { batchKeyHash } from './batch-keys.js';
import type { Value } from './connection.js';
import { groupRows } from './event-groups.js';

/** How each table is written, and its number of columns. */
export const TABLES = {
  runs: ['REPLACE', 15],
  batch_keys: ['INSERT OR IGNORE', 2],
  audit_events: ['INSERT OR FAIL', 19],
  event_groups: ['INSERT OR FAIL', 7],
  logs: ['REPLACE', 3],
  tasks: ['REPLACE', 2],
  batches: ['REPLACE', 6],
  batch_inputs: ['REPLACE', 3],
  batch_items: ['REPLACE', 5],
  receipts: ['REPLACE', 4],
} as const;

export type Table = keyof typeof TABLES;

/** Each table's values, row after row. The writer can bind them without rebuilding any record. */
export type Tables = Readonly<Partial<Record<Table, Value[]>>>;

export interface CommitRows {
  readonly number: number;
  readonly head: string;
  /** How many stages went before it. */
  readonly stages: number;
  readonly tables: Tables;
  readonly edits: Pick<Commit, 'saves' | 'droppedSaves' | 'endedAttempts' | 'metadata'>;
}

export function stageRows({ newRuns, changedRuns, events, items }: Stage): Tables {
  return {
    runs: rows(changedRuns.concat(newRuns), addRun),
    batch_keys: rows(
      newRuns,
      (row, { batchKey, id }) => batchKey !== undefined && row.push(batchKeyHash(batchKey), serialOf(id)),
    ),
    audit_events: rows(events, addEvent),
    batch_items: rows(items, (row, item) => row.push(item.batchId, item.index, item.runId, item.state, item.position)),
  };
}

/** `unstaged` is what the stages have left of the commit. */
export function commitRows(commit: Commit, unstaged: Stage, stages: number): CommitRows {
  const json = JSON.stringify;
  return {
    number: commit.head.commit,
    head: json(commit.head),
    stages,
    edits: {
      saves: commit.saves,
      droppedSaves: commit.droppedSaves,
      endedAttempts: commit.endedAttempts,
      metadata: commit.metadata,
    },
    tables: {
      ...stageRows(unstaged),
      event_groups: groupRows(commit.events),
      logs: rows(commit.logs, (row, log) => row.push(log.runId, log.start, json(log))),
      tasks: rows(commit.tasks, (row, task) => row.push(task.name, json(task))),
      batches: rows(commit.batches, (row, batch) =>
        row.push(serialOf(batch.id), batch.id, batch.task, batch.state, batch.finishedAt, json(batch)),
      ),
      batch_inputs: rows(commit.chunks, (row, chunk) => row.push(chunk.batchId, chunk.start, json(chunk))),
      receipts: rows(commit.receipts, (row, { key, fingerprint, target, createdAt }) =>
        row.push(key, fingerprint, target, createdAt),
      ),
    },
  };
}

function rows<T>(records: readonly T[], add: (row: Value[], record: T) => unknown): Value[] {
  const values: Value[] = [];
  for (const record of records) add(values, record);
  return values;
}

function addRun(row: Value[], run: Run): void {
  row.push(serialOf(run.id), run.id, run.task, run.state, run.actor, run.batchId, run.node, run.revision, run.rank);
  row.push(run.readyQueue, run.dueAt, run.finishedAt, isFinal(run.state) ? null : run.concurrencyKey, run.dedupKey);
  row.push(JSON.stringify(run));
}

function addEvent(row: Value[], event: AuditEvent): void {
  row.push(event.sequence, event.at, event.action, event.outcome, event.actor, event.node, event.peer, event.reason);
  row.push(event.requestId, event.task, event.version, event.runId, event.batchId, event.state, event.attempt);
  row.push(event.taskStatus, event.input, event.detail, event.hash);
}
