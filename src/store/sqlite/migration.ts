import type { Connection } from './connection.js';

/**
 * Converts a bounded number of rows after a cursor, which starts at -1. Returns the next cursor, or undefined if no row
 * was left.
 */
export type MigrationStep = (connection: Connection, after: number) => number | undefined;

/** What takes a store from the format before to this one. */
export interface Migration {
  readonly format: number;
  /** The statements that change the schema. A new store runs them too. */
  readonly schema: string;
  /** In order. A store that is halfway remembers its place by the index in this list. */
  readonly steps: readonly MigrationStep[];
}
