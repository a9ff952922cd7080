import { type Connection, LIST, type Value } from './connection.js';
import { addLabels, BATCH_LABELS, RUN_LABELS, removeLabels } from './labels.js';
import { type FlushRows, TABLES, type Table } from './rows.js';
import { writeSavedChange } from './saved-state.js';

/** A statement of many rows keeps its place in each index, which nearly halves the cost of a row. */
const ROWS_PER_STATEMENT = [64, 8, 1];

const INSERTS = Object.entries(TABLES).map(([table, [verb, columns]]) => {
  const row = `(${Array(columns).fill('?').join(', ')})`;
  const statements = ROWS_PER_STATEMENT.map((rows) => ({
    size: rows * columns,
    sql: `${verb} INTO ${table} VALUES ${Array(rows).fill(row).join(', ')}`,
  }));
  return { table: table as Table, statements };
});

const REMOVE_UNUSED_PAYLOADS = `DELETE FROM payloads WHERE serial IN ${LIST} AND field NOT IN
  (SELECT value FROM runs CROSS JOIN json_each(record, '$.apart') WHERE runs.serial = payloads.serial)`;

/** Writes a memtable inside the caller's transaction. A flush whose answer was lost may be sent again, and then does nothing. */
export function writeFlush(connection: Connection, rows: FlushRows): void {
  const moveHead = 'UPDATE head SET number = ?, record = ? WHERE number < ?';
  if (connection.run(moveHead, rows.commit, rows.head, rows.commit) === 0) return;
  for (const table of [RUN_LABELS, BATCH_LABELS]) removeLabels(connection, table, rows.labelled[table.owner]);
  for (const { table, statements } of INSERTS) insert(connection, statements, rows.tables[table]);
  for (const table of [RUN_LABELS, BATCH_LABELS]) addLabels(connection, table, rows.labelled[table.owner]);

  connection.run(REMOVE_UNUSED_PAYLOADS, JSON.stringify(rows.replacedRuns));
  insert(connection, [{ size: 3, sql: 'INSERT OR IGNORE INTO payloads VALUES (?, ?, ?)' }], rows.keptPayloads);
  for (const change of rows.savedChanges) writeSavedChange(connection, change);
  for (const [runId, attempt] of rows.endedAttempts) {
    connection.run('DELETE FROM attempt_statuses WHERE run_id = ? AND attempt <= ?', runId, attempt);
  }
  for (const { key, value, expiresAt } of rows.metadata) {
    if (value === undefined) connection.run('DELETE FROM metadata WHERE key = ?', key);
    else connection.run('REPLACE INTO metadata VALUES (?, ?, ?)', key, value, expiresAt);
  }
}

function insert(
  connection: Connection,
  statements: readonly { size: number; sql: string }[],
  values: readonly Value[],
): void {
  let done = 0;
  for (const { size, sql } of statements) {
    for (; values.length - done >= size; done += size)
      connection.statement(sql).run(...values.slice(done, done + size));
  }
}
