import { type Connection, LIST } from './connection.js';

/** A table with one row for each label of each record, and the record's columns that follow the label in its key. */
export interface LabelTable {
  readonly name: string;
  readonly owner: 'runs' | 'batches';
  readonly columns: readonly string[];
}

export const RUN_LABELS: LabelTable = { name: 'run_labels', owner: 'runs', columns: ['state', 'task', 'actor'] };
export const BATCH_LABELS: LabelTable = { name: 'batch_labels', owner: 'batches', columns: ['state', 'task'] };

/** Call it once the records with these serials are written. */
export function addLabels(connection: Connection, table: LabelTable, serials: readonly number[]): void {
  connection.run(`INSERT OR IGNORE INTO ${table.name} ${labelRows(table)}`, JSON.stringify(serials));
}

/** Call it before the records with these serials are replaced or deleted, since it finds the rows through them. */
export function removeLabels(connection: Connection, table: LabelTable, serials: readonly number[]): void {
  const key = `name, value, ${table.columns.join(', ')}, serial`;
  connection.run(`DELETE FROM ${table.name} WHERE (${key}) IN (${labelRows(table)})`, JSON.stringify(serials));
}

function labelRows({ owner, columns }: LabelTable): string {
  // A damaged record must not fail the statement.
  return `SELECT CAST(label.key AS TEXT), CAST(label.value AS TEXT), ${columns.join(', ')}, serial
    FROM ${owner} CROSS JOIN json_each(iif(json_valid(record), record, '{}'), '$.labels') AS label
    WHERE serial IN ${LIST}`;
}
