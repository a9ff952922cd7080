import Sqlite, { type Database, type Statement } from 'better-sqlite3';

export type Value = string | number | Uint8Array | null | undefined;

/** The values of a parameter that is a JSON array, for use after `IN`. */
export const LIST = '(SELECT value FROM json_each(?))';

const BUSY_TIMEOUT_MS = 2000;

/** A connection that prepares each statement once. Values are always bound, so the set of statements is small. */
export class Connection {
  readonly db: Database;
  readonly #statements = new Map<string, Statement<Value[]>>();

  constructor(path: string, mode: 'read' | 'write') {
    this.db = new Sqlite(path, { readonly: mode === 'read', fileMustExist: true, timeout: BUSY_TIMEOUT_MS });
    // Where fsync stops at the drive's cache, as on macOS, fullfsync asks for a real flush.
    if (mode === 'write') this.db.exec('PRAGMA synchronous = FULL; PRAGMA fullfsync = ON');
  }

  statement(sql: string): Statement<Value[]> {
    let statement = this.#statements.get(sql);
    if (!statement) {
      statement = this.db.prepare<Value[]>(sql);
      // A row comes back as its only value, or else as an array.
      if (statement.reader) statement = statement.columns().length === 1 ? statement.pluck() : statement.raw();
      this.#statements.set(sql, statement);
    }
    return statement;
  }

  get<Row>(sql: string, ...values: Value[]): Row | undefined {
    return this.statement(sql).get(...values) as Row | undefined;
  }

  all<Row>(sql: string, ...values: Value[]): Row[] {
    return this.statement(sql).all(...values) as Row[];
  }

  iterate<Row>(sql: string, ...values: Value[]): Iterable<Row> {
    return this.statement(sql).iterate(...values) as Iterable<Row>;
  }

  /** Returns the number of rows changed. */
  run(sql: string, ...values: Value[]): number {
    return this.statement(sql).run(...values).changes;
  }

  transaction<T>(kind: 'DEFERRED' | 'IMMEDIATE', work: () => T): T {
    this.run(`BEGIN ${kind}`);
    try {
      const result = work();
      this.run('COMMIT');
      return result;
    } finally {
      // After a full disk or an I/O error, SQLite may have rolled back by itself.
      if (this.db.inTransaction) this.run('ROLLBACK');
    }
  }
}
