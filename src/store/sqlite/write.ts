import type { Connection } from './connection.js';
import { type CommitRows, TABLES, type Table, type Tables } from './rows.js';

/** A statement of many rows keeps its place in each index, which nearly halves the cost of a row. */
const ROWS_PER_STATEMENT = [64, 8, 1];
/** A long log lets a page that many commits change be copied to the database once. */
const LOG_PAGES = 8000;

const WRITES = Object.entries(TABLES).map(([table, [verb, columns]]) => {
  const row = `(${Array(columns).fill('?').join(', ')})`;
  const statements = ROWS_PER_STATEMENT.map((rows) => ({
    size: rows * columns,
    sql: `${verb} INTO ${table} VALUES ${Array(rows).fill(row).join(', ')}`,
  }));
  return { table: table as Table, statements };
});

/** Writes commits on one connection. A commit's transaction is open from its first stage. */
export class CommitWriter {
  /** Those of the open transaction. */
  #stages = 0;
  #failure: unknown;

  constructor(private readonly connection: Connection) {
    // Where fsync stops at the drive's cache, as on macOS, fullfsync asks for a real flush.
    connection.db.exec(`
      PRAGMA synchronous = FULL;
      PRAGMA fullfsync = ON;
      PRAGMA temp_store = MEMORY;
      PRAGMA wal_autocheckpoint = 0;
      PRAGMA journal_size_limit = ${64 * 1024 * 1024};
    `);
  }

  /** Whether the log is long enough to be copied into the database. */
  get checkpointDue(): boolean {
    const [, pages = 0] = this.connection.get<number[]>('PRAGMA wal_checkpoint(NOOP)') ?? [];
    return pages >= LOG_PAGES;
  }

  /** A failure is thrown by the commit. */
  stage(tables: Tables): void {
    if (this.#failure) return;
    try {
      if (this.#stages++ === 0) this.connection.run('BEGIN IMMEDIATE');
      this.#insert(tables);
    } catch (error) {
      this.#failure = error;
    }
  }

  /** False, with nothing written, unless the commit follows the stored head. */
  commit({ number, head, stages, tables, edits }: CommitRows): boolean {
    const { connection } = this;
    try {
      if (this.#failure) throw this.#failure;
      if (stages !== this.#stages) throw new Error('its writer stopped in the middle of a commit');
      if (stages === 0) connection.run('BEGIN IMMEDIATE');
      const sql = 'UPDATE head SET number = ?, record = ? WHERE number = ?';
      if (connection.run(sql, number, head, number - 1) === 0) return false;
      this.#insert(tables);
      this.#edit(edits);
      connection.run('COMMIT');
      return true;
    } finally {
      this.drop();
    }
  }

  drop(): void {
    this.#stages = 0;
    this.#failure = undefined;
    this.connection.rollBack();
  }

  #edit({ saves = [], droppedSaves = [], endedAttempts = [], metadata = [] }: CommitRows['edits']): void {
    const { connection } = this;
    for (const { key, checkpoint, firstStep, steps } of saves) {
      if (checkpoint === null) connection.run('DELETE FROM checkpoints WHERE key = ?', key);
      else if (checkpoint !== undefined) connection.run('REPLACE INTO checkpoints VALUES (?, ?)', key, checkpoint);
      for (const [at, step] of steps.entries())
        connection.run('REPLACE INTO steps VALUES (?, ?, ?)', key, firstStep + at, step);
    }
    for (const key of droppedSaves) {
      connection.run('DELETE FROM checkpoints WHERE key = ?', key);
      connection.run('DELETE FROM steps WHERE key = ?', key);
    }
    for (const { runId, attempt } of endedAttempts) {
      connection.run('DELETE FROM attempt_statuses WHERE run_id = ? AND attempt <= ?', runId, attempt);
    }
    for (const { key, value } of metadata) {
      if (value === undefined) connection.run('DELETE FROM metadata WHERE key = ?', key);
      else connection.run('REPLACE INTO metadata VALUES (?, ?)', key, value);
    }
  }

  #insert(tables: Tables): void {
    for (const { table, statements } of WRITES) {
      const values = tables[table] ?? [];
      let done = 0;
      for (const { size, sql } of statements) {
        for (; values.length - done >= size; done += size) {
          this.connection.statement(sql).run(...values.slice(done, done + size));
        }
      }
    }
  }
}
