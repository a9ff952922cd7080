/**
 * Brings a store up to `FORMAT_VERSION`, one format at a time.
 *
 * A migration begins with one compare-and-set of the journal, which raises `format` and adds the field `migration`.
 * Every commit names its format, so from then on no older node can write. The steps follow, each in small pieces, and
 * `migration` records how far they have got. No node of this release serves until that field has gone.
 *
 * There is no lock. A node may be killed at any point and another carries on, and several may work at once, one of
 * them even after the others have finished and begun to commit. So every step must be safe to repeat, and may replace
 * a document only on the condition that no commit has changed it since it was read.
 */
import type { Logger } from 'pino';
import { monotonicMs } from '../../../model/clock.js';
import type { Head } from '../../../model/head.js';
import { checkFormat } from '../../failures.js';
import { FORMAT_VERSION } from '../../store.js';
import { JOURNAL } from '../journal.js';
import type { Collections } from '../schema.js';
import { FORMAT_2 } from './format-2.js';
import type { Migration } from './step.js';

/** By the format that each leads to. */
const MIGRATIONS: Readonly<Record<number, Migration>> = { 2: FORMAT_2 };

const LOG_MS = 5000;

interface Progress {
  readonly step: number;
  /** The key up to which that step is done, or empty. */
  readonly after: string;
}

interface JournalState {
  readonly format: number;
  readonly head: string;
  readonly migration?: Progress;
}

export async function needsMigration(collections: Collections): Promise<boolean> {
  const { format, migration } = await readState(collections);
  return format < FORMAT_VERSION || migration !== undefined;
}

export async function migrate(collections: Collections, logger: Logger, signal?: AbortSignal): Promise<void> {
  for (let loggedAt = monotonicMs(); ; ) {
    signal?.throwIfAborted();
    const { format, head, migration } = await readState(collections);
    if (migration) {
      await advance(collections, format, JSON.parse(head), migration);
      if (monotonicMs() - loggedAt < LOG_MS) continue;
      loggedAt = monotonicMs();
      logger.info({ step: migrationTo(format).steps[migration.step]?.name, after: migration.after }, 'still upgrading');
    } else if (format < FORMAT_VERSION) {
      const number = await migrationTo(format + 1).awaitOlderNodes(collections, logger, signal);
      const start: Progress = { step: 0, after: '' };
      await collections.journal.updateOne(
        { ...JOURNAL, format, number },
        { $set: { format: format + 1, migration: start } },
      );
    } else return;
  }
}

/** Does one piece of a step. The progress is recorded only if no other node has recorded it first. */
async function advance(collections: Collections, format: number, head: Head, progress: Progress): Promise<void> {
  const { journal } = collections;
  const unchanged = { ...JOURNAL, format, 'migration.step': progress.step, 'migration.after': progress.after };
  const step = migrationTo(format).steps[progress.step];
  if (!step) {
    // The last commit has been copied, and its text is in the earlier format.
    await journal.updateOne(unchanged, { $unset: { migration: '' }, $set: { commit: '', parts: 0 } });
    return;
  }
  const after = await step.run(collections, head, progress.after);
  const next: Progress = after ? { step: progress.step, after } : { step: progress.step + 1, after: '' };
  await journal.updateOne(unchanged, { $set: { migration: next } });
}

async function readState({ journal }: Collections): Promise<JournalState> {
  const options = { projection: { format: 1, head: 1, migration: 1 }, readConcern: { level: 'majority' } } as const;
  const state = await journal.findOne<JournalState>(JOURNAL, options);
  // The store is new.
  if (!state) return { format: FORMAT_VERSION, head: '' };
  checkFormat(state.format);
  return state;
}

function migrationTo(format: number): Migration {
  const migration = MIGRATIONS[format];
  if (!migration) throw new Error(`no migration leads to format ${format}, so its journal is damaged.`);
  return migration;
}
