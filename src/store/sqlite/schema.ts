import type { Database } from 'better-sqlite3';
import { EMPTY_HEAD } from '../../model/head.js';
import { checkFormat } from '../failures.js';
import { FORMAT_VERSION } from '../store.js';
import { MIGRATIONS } from './migrate.js';

/** "TWDN", in the file's header. */
const APPLICATION_ID = 0x5457444e;

/**
 * The tables of format 1, to which each migration adds its own. A `record` is its row as JSON; the columns beside it
 * are there to be searched. A run's `lane` is its ready queue.
 */
const FIRST_SCHEMA = `
  CREATE TABLE head (number INTEGER NOT NULL, record TEXT NOT NULL) STRICT;
  CREATE TABLE tasks (name TEXT PRIMARY KEY, record TEXT NOT NULL) STRICT, WITHOUT ROWID;

  CREATE TABLE runs (
    serial INTEGER PRIMARY KEY, id TEXT NOT NULL, task TEXT NOT NULL, state TEXT NOT NULL, actor TEXT NOT NULL,
    batch_id TEXT, node TEXT, revision INTEGER NOT NULL, rank TEXT NOT NULL, lane TEXT, due_at ANY,
    finished_at INTEGER, concurrency_key TEXT, dedup_key TEXT, record TEXT NOT NULL
  ) STRICT;
  CREATE INDEX runs_by_facet ON runs (state, task, actor);
  CREATE INDEX runs_by_batch ON runs (batch_id, state, task, actor) WHERE batch_id IS NOT NULL;
  CREATE INDEX runs_by_concurrency_key ON runs (concurrency_key, state, task) WHERE concurrency_key IS NOT NULL;
  CREATE INDEX runs_in_queue ON runs (task, rank) WHERE state = 'queued';
  CREATE INDEX runs_in_lane ON runs (lane, rank) WHERE lane IS NOT NULL;
  CREATE INDEX runs_by_due_time ON runs (due_at) WHERE due_at IS NOT NULL;
  CREATE INDEX runs_by_dedup_key ON runs (dedup_key) WHERE dedup_key IS NOT NULL;
  CREATE TABLE batch_keys (hash INTEGER, serial INTEGER, PRIMARY KEY (hash, serial)) STRICT, WITHOUT ROWID;

  CREATE TABLE audit_events (
    sequence INTEGER PRIMARY KEY, at INTEGER NOT NULL, action TEXT NOT NULL, outcome TEXT NOT NULL,
    actor TEXT NOT NULL, node TEXT NOT NULL, peer TEXT, reason TEXT, request_id TEXT, task TEXT, version TEXT,
    run_id TEXT, batch_id TEXT, state TEXT, attempt INTEGER, task_status TEXT, input TEXT, detail TEXT,
    hash TEXT NOT NULL
  ) STRICT;
  CREATE INDEX events_by_run ON audit_events (run_id) WHERE run_id IS NOT NULL;
  CREATE TABLE event_groups (
    batch_id TEXT, task TEXT, action TEXT, state TEXT, actor TEXT, last INTEGER, sequences TEXT
  ) STRICT;
  CREATE INDEX groups_by_facet ON event_groups (batch_id, task, action, state, actor, last);

  CREATE TABLE logs (run_id TEXT, start INTEGER, record TEXT NOT NULL, PRIMARY KEY (run_id, start)) STRICT;

  CREATE TABLE batches (
    serial INTEGER PRIMARY KEY, id TEXT NOT NULL, task TEXT NOT NULL, state TEXT NOT NULL, finished_at INTEGER,
    record TEXT NOT NULL
  ) STRICT;
  CREATE INDEX batches_by_facet ON batches (state, task);
  CREATE INDEX batches_by_finish ON batches (finished_at) WHERE finished_at IS NOT NULL;

  CREATE TABLE batch_inputs (batch_id TEXT, start INTEGER, record TEXT NOT NULL, PRIMARY KEY (batch_id, start)) STRICT;

  CREATE TABLE batch_items (
    batch_id TEXT, item INTEGER, run_id TEXT, state TEXT, position INTEGER, PRIMARY KEY (batch_id, item)
  ) STRICT, WITHOUT ROWID;
  CREATE INDEX items_by_position ON batch_items (batch_id, position) WHERE position IS NOT NULL;
  CREATE INDEX items_waiting_in_batch ON batch_items (batch_id) WHERE state IS NULL;
  CREATE INDEX items_waiting_for_run ON batch_items (run_id) WHERE state IS NULL;

  CREATE TABLE receipts (
    key TEXT PRIMARY KEY, fingerprint TEXT NOT NULL, target TEXT NOT NULL, created_at INTEGER NOT NULL
  ) STRICT, WITHOUT ROWID;
  CREATE INDEX receipts_by_age ON receipts (created_at);
`;

/** The format of a store, or undefined for an empty database. Throws if it is anything else, or of a later format. */
export function formatOf(db: Database): number | undefined {
  const application = db.pragma('application_id', { simple: true });
  if (application === APPLICATION_ID) {
    const format = db.pragma('user_version', { simple: true }) as number;
    checkFormat(format);
    return format;
  }
  if (application === 0 && db.prepare('SELECT 1 FROM sqlite_schema').get() === undefined) return undefined;
  throw new Error("it is another program's database. Choose another file.");
}

export function createSchema(db: Database): void {
  db.transaction(() => {
    db.exec(FIRST_SCHEMA);
    for (const { schema } of MIGRATIONS) db.exec(schema);
    db.prepare('INSERT INTO head VALUES (0, ?)').run(JSON.stringify(EMPTY_HEAD));
    db.pragma(`application_id = ${APPLICATION_ID}`);
    db.pragma(`user_version = ${FORMAT_VERSION}`);
  })();
}
