import type { Connection, Value } from './connection.js';
import { type Rows, TABLES, type Table } from './rows.js';

/** A statement of many rows keeps its place in each index, which nearly halves the cost of a row. */
const ROWS_PER_STATEMENT = [64, 8, 1];

const WRITES = Object.entries(TABLES).map(([table, [verb, columns]]) => {
  const row = `(${Array(columns).fill('?').join(', ')})`;
  const statements = ROWS_PER_STATEMENT.map((rows) => ({
    size: rows * columns,
    sql: `${verb} INTO ${table} VALUES ${Array(rows).fill(row).join(', ')}`,
  }));
  return { table: table as Table, statements };
});

/** False, with nothing written, unless the commit follows the stored head. */
export function writeCommit(connection: Connection, { number, head, tables }: Rows): boolean {
  return connection.transaction('IMMEDIATE', () => {
    if (connection.run('UPDATE head SET number = ?, record = ? WHERE number = ?', number, head, number - 1) === 0)
      return false;
    for (const { table, statements } of WRITES) {
      const values: Value[] = tables[table];
      let done = 0;
      for (const { size, sql } of statements) {
        for (; values.length - done >= size; done += size)
          connection.statement(sql).run(...values.slice(done, done + size));
      }
    }
    return true;
  });
}
