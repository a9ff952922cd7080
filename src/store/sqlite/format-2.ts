import { serialOf, sortable } from '../../model/ids.js';
import {
  convertBatch,
  convertRun,
  convertTask,
  type Format1Batch,
  type Format1Run,
  type Format1Task,
} from '../migrations/format-2.js';
import type { Connection } from './connection.js';
import type { Migration, MigrationStep } from './migration.js';
import { largePayloads, withoutPayloads } from './payloads.js';
import { writeSavedChange } from './saved-state.js';

/** A transaction reads up to this many rows, and stops early once they have this many characters. */
const ROWS = 5000;
const CHARACTERS = 4 * 1024 * 1024;

/**
 * Format 2 keeps large payloads, saved state and progress apart from a run's record, prunes a batch with its runs, and
 * finds runs by label, parent and open question.
 */
export const FORMAT_2: Migration = {
  format: 2,
  schema: `
    CREATE TABLE payloads (serial INTEGER, field TEXT, value TEXT NOT NULL, PRIMARY KEY (serial, field)) STRICT;
    CREATE TABLE checkpoints (key TEXT PRIMARY KEY, checkpoint TEXT NOT NULL) STRICT;
    CREATE TABLE steps (key TEXT, position INTEGER, step TEXT NOT NULL, PRIMARY KEY (key, position)) STRICT;
    CREATE TABLE metadata (key TEXT PRIMARY KEY, value TEXT NOT NULL, expires_at REAL) STRICT;
    CREATE INDEX metadata_by_expiry ON metadata (expires_at) WHERE expires_at IS NOT NULL;

    ALTER TABLE runs ADD COLUMN parent_id TEXT;
    ALTER TABLE runs ADD COLUMN asking INTEGER;
    CREATE INDEX runs_by_parent ON runs (parent_id, state, task, actor) WHERE parent_id IS NOT NULL;
    CREATE INDEX runs_asking ON runs (state, task, actor) WHERE asking IS NOT NULL;
    CREATE INDEX runs_without_batch ON runs (state, task, actor) WHERE batch_id IS NULL;
    CREATE TABLE run_labels (
      name TEXT, value TEXT, state TEXT, task TEXT, actor TEXT, serial INTEGER,
      PRIMARY KEY (name, value, state, task, actor, serial)
    ) STRICT, WITHOUT ROWID;
    CREATE TABLE batch_labels (
      name TEXT, value TEXT, state TEXT, task TEXT, serial INTEGER, PRIMARY KEY (name, value, state, task, serial)
    ) STRICT, WITHOUT ROWID;

    CREATE TABLE attempt_statuses (
      run_id TEXT PRIMARY KEY, attempt INTEGER NOT NULL, node TEXT NOT NULL, serial INTEGER NOT NULL,
      record TEXT NOT NULL
    ) STRICT, WITHOUT ROWID;
    CREATE INDEX statuses_by_node ON attempt_statuses (node, serial);
    CREATE TABLE heartbeats (
      node TEXT PRIMARY KEY, beat INTEGER NOT NULL, reported INTEGER NOT NULL
    ) STRICT, WITHOUT ROWID;

    CREATE TABLE file_contents (id TEXT PRIMARY KEY, node TEXT, time REAL, size INTEGER) STRICT, WITHOUT ROWID;
    CREATE INDEX contents_by_time ON file_contents (time);
    CREATE TABLE file_chunks (content_id TEXT, position INTEGER, data BLOB NOT NULL, PRIMARY KEY (content_id, position)) STRICT;

    CREATE INDEX runs_by_finish ON runs (finished_at) WHERE batch_id IS NULL AND finished_at IS NOT NULL;
    CREATE TABLE removed_batches (id TEXT PRIMARY KEY, finished_at INTEGER NOT NULL) STRICT, WITHOUT ROWID;
    CREATE INDEX removed_batches_by_finish ON removed_batches (finished_at);
  `,
  steps: [
    convertTasks,
    convertRows<Format1Batch>('batches', (_, batch) => convertBatch(batch)),
    convertRows<Format1Run>('runs', moveRunParts),
    noteRemovedBatches,
  ],
};

/** There are few tasks, so one transaction takes them all. */
function convertTasks(connection: Connection): undefined {
  for (const [name, text] of connection.all<[string, string]>('SELECT name, record FROM tasks')) {
    const converted = convertText<Format1Task>(text, convertTask);
    if (converted) connection.run('UPDATE tasks SET record = ? WHERE name = ?', converted, name);
  }
}

function convertRows<Old>(table: string, convert: (connection: Connection, old: Old) => object): MigrationStep {
  return (connection, after) => {
    const rows: [serial: number, text: string][] = [];
    let characters = 0;
    const sql = `SELECT serial, record FROM ${table} WHERE serial > ? ORDER BY serial LIMIT ${ROWS}`;
    for (const row of connection.iterate<[number, string]>(sql, after)) {
      rows.push(row);
      characters += row[1].length;
      if (characters >= CHARACTERS) break;
    }
    for (const [serial, text] of rows) {
      const converted = convertText<Old>(text, (old) => convert(connection, old));
      if (converted) connection.run(`UPDATE ${table} SET record = ? WHERE serial = ?`, converted, serial);
    }
    return rows.at(-1)?.[0];
  };
}

/** Undefined if nothing changes. A damaged record stays as it is, to be reported when it is read, and holds up no other. */
function convertText<Old>(text: string, convert: (old: Old) => unknown): string | undefined {
  try {
    const old: Old = JSON.parse(text);
    const converted = old && convert(old);
    return converted === old ? undefined : JSON.stringify(converted);
  } catch (error) {
    if (error instanceof SyntaxError) return undefined;
    throw error;
  }
}

function moveRunParts(connection: Connection, old: Format1Run): object {
  const { run, save } = convertRun(old);
  if (save) writeSavedChange(connection, save);
  const apart = largePayloads(run);
  for (const field of apart)
    connection.run('INSERT INTO payloads VALUES (?, ?, ?)', serialOf(run.id), field, run[field]);
  return withoutPayloads(run, apart);
}

/** Format 1 pruned a batch before its runs. Retention finds such runs through `removed_batches`. */
function noteRemovedBatches(connection: Connection, after: number): number | undefined {
  const next = 'SELECT batch_id FROM runs WHERE batch_id >= ? ORDER BY batch_id LIMIT 1';
  const note = 'INSERT INTO removed_batches SELECT ?, ifnull(max(finished_at), 0) FROM runs WHERE batch_id = ?';
  let serial = after;
  for (let count = 0; count < ROWS; count++) {
    const id = connection.get<string>(next, sortable(serial + 1));
    if (id === undefined) return undefined;
    serial = serialOf(id);
    if (!connection.get('SELECT 1 FROM batches WHERE serial = ?', serial)) connection.run(note, id, id);
  }
  return serial;
}
