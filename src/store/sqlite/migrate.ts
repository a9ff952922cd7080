import { setImmediate } from 'node:timers/promises';
import { monotonicMs } from '../../model/clock.js';
import { messageOf } from '../../model/errors.js';
import type { OpenOptions } from '../open.js';
import type { Connection } from './connection.js';
import { FORMAT_2 } from './format-2.js';
import type { Migration } from './migration.js';

/** The journal is replayed after these, and format 1 has none. A later format must convert its entries too. */
export const MIGRATIONS: readonly Migration[] = [FORMAT_2];

const PROGRESS_EVERY_MS = 5000;

/**
 * Brings a store to the current format, in small transactions. The first raises the format, which keeps earlier
 * releases out, and makes the table `migration`. Each later one converts some rows and notes its place there, and the
 * last drops that table. So a node that is killed at any point leaves a store from which the next one goes on.
 */
export async function migrate(connection: Connection, options: OpenOptions): Promise<void> {
  const stored = connection.db.pragma('user_version', { simple: true }) as number;
  const isHalfway = connection.get("SELECT 1 FROM sqlite_schema WHERE name = 'migration'") !== undefined;
  const due = MIGRATIONS.filter(({ format }) => format > stored || (format === stored && isHalfway));
  if (due.length > 0) options.onUpgrade?.();
  for (const migration of due) {
    const { format } = migration;
    options.logger.info(`migrating the store to format ${format}`);
    try {
      if (format > stored) begin(connection, migration);
      await finish(connection, migration, options);
    } catch (error) {
      throw new Error(
        `its migration to format ${format} stopped (${messageOf(error)}). The next start goes on from there.`,
      );
    }
    options.logger.info(`the store has format ${format}`);
  }
}

function begin(connection: Connection, { format, schema }: Migration): void {
  connection.transaction('IMMEDIATE', () =>
    connection.db.exec(`
      ${schema}
      CREATE TABLE migration (step INTEGER NOT NULL, cursor INTEGER NOT NULL) STRICT;
      INSERT INTO migration VALUES (0, -1);
      PRAGMA user_version = ${format};
    `),
  );
}

async function finish(
  connection: Connection,
  { format, steps }: Migration,
  { logger, signal }: OpenOptions,
): Promise<void> {
  let loggedAt = monotonicMs();
  for (;;) {
    const [index, cursor] = connection.get('SELECT step, cursor FROM migration') as [number, number];
    const step = steps[index];
    if (!step) break;
    connection.transaction('IMMEDIATE', () => {
      const next = step(connection, cursor);
      connection.run('UPDATE migration SET step = ?, cursor = ?', next === undefined ? index + 1 : index, next ?? -1);
    });
    if (monotonicMs() - loggedAt >= PROGRESS_EVERY_MS) {
      loggedAt = monotonicMs();
      logger.info(`still migrating the store to format ${format}: step ${index + 1} of ${steps.length}`);
    }
    // The node answers its probes meanwhile.
    await setImmediate();
    signal?.throwIfAborted();
  }
  connection.db.exec('DROP TABLE migration');
}
