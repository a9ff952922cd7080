import { type Collection, type Db, type Document, type IndexDescription, MongoServerError } from 'mongodb';
import { EMPTY_HEAD } from '../../model/head.js';
import { checkFormat } from '../failures.js';
import { FORMAT_VERSION } from '../store.js';

export const DUPLICATE_KEY = 11000;
/** A node would have to stay frozen for this long, in the middle of a copy, to bring a pruned record back. */
const TOMBSTONE_SECONDS = 7 * 24 * 3600;

export const NEW_JOURNAL = { _id: 'taskwarden', format: FORMAT_VERSION, number: 0, head: JSON.stringify(EMPTY_HEAD) };

export interface Stored extends Document {
  _id: string | number;
}

const NAMES = [
  'journal',
  'journal_parts',
  'tasks',
  'runs',
  'audit_events',
  'logs',
  'batches',
  'batch_inputs',
  'batch_items',
  // Idempotency records.
  'receipts',
  'run_payloads',
  'saved_states',
  'node_reports',
  'store_metadata',
  'file_contents',
  'task_files.files',
  'task_files.chunks',
] as const;

export type CollectionName = (typeof NAMES)[number];
export type Collections = Readonly<Record<CollectionName, Collection<Stored>>>;

export function collectionsOf(db: Db): Collections {
  return Object.fromEntries(NAMES.map((name) => [name, db.collection<Stored>(name)])) as Collections;
}

const TOMBSTONES = { ...partial('tombstones', ['_prunedAt']), expireAfterSeconds: TOMBSTONE_SECONDS };

/** A scan can miss a document that moves in its index, so lists that ask for no state have indexes without one. */
const RUNS_AND_BATCHES = [
  index('by_facet', ['_facet', '_id']),
  index('by_facet_and_state', ['_facet', 'state', '_id']),
  partial('by_tag', ['_tags', '_facet', '_id']),
  partial('by_tag_and_state', ['_tags', '_facet', 'state', '_id']),
  index('running', ['state', '_id'], { state: 'running' }),
  TOMBSTONES,
];

const INDEXES: Partial<Record<CollectionName, IndexDescription[]>> = {
  runs: [
    ...RUNS_AND_BATCHES,
    partial('by_batch', ['batchId', '_facet', '_id']),
    partial('by_batch_and_state', ['batchId', '_facet', 'state', '_id']),
    partial('by_concurrency_key', ['_liveKey', 'task', 'state', '_id']),
    index('in_queue', ['task', 'rank'], { state: 'queued' }),
    partial('in_ready_queue', ['readyQueue', 'rank']),
    partial('by_due_time', ['dueAt', '_id']),
    partial('by_dedupKey', ['dedupKey']),
    partial('by_batchKey', ['batchKey']),
    index('unbatched_by_finish', ['finishedAt'], { batchId: null, finishedAt: { $exists: true } }),
  ],
  audit_events: [
    index('by_facet', ['_facet', '_id']),
    partial('by_batch', ['batchId', '_facet', '_id']),
    partial('by_run', ['runId', '_id']),
  ],
  batches: [...RUNS_AND_BATCHES, partial('by_finish', ['finishedAt'])],
  batch_items: [
    index('by_position', ['batchId', 'position'], { position: { $exists: true } }),
    index('waiting_in_batch', ['batchId', 'index'], { _waiting: true }),
    index('waiting_for_run', ['runId'], { _waiting: true }),
  ],
  // Nearly every commit writes here, and the first should not wait for the collection to be made.
  tasks: [index('_id_', ['_id'])],
  receipts: [index('by_age', ['createdAt'])],
  saved_states: [TOMBSTONES],
  store_metadata: [TOMBSTONES, partial('by_expiry', ['expiresAt'])],
  file_contents: [partial('by_node', ['node']), partial('by_time', ['time'])],
  // As GridFS prescribes them.
  'task_files.files': [index('filename_1_uploadDate_1', ['filename', 'uploadDate'])],
  'task_files.chunks': [{ ...index('files_id_1_n_1', ['files_id', 'n']), unique: true }],
  node_reports: [index('by_node', ['node', 'serial'])],
};

function index(name: string, fields: readonly string[], only?: Document): IndexDescription {
  return {
    name,
    key: Object.fromEntries(fields.map((field) => [field, 1])),
    ...(only && { partialFilterExpression: only }),
  };
}

/** Leaves out documents that lack its first field. */
function partial(name: string, fields: readonly [string, ...string[]]): IndexDescription {
  return index(name, fields, { [fields[0]]: { $exists: true } });
}

/** Whether the database is a store already. Throws if something else has a collection that a store needs. */
export async function isStore(db: Db): Promise<boolean> {
  // The journal is made first and looked for last, so a store that another node is creating is not taken for foreign.
  const listed = await db.listCollections({}, { nameOnly: true, authorizedCollections: true }).toArray();
  const { journal } = collectionsOf(db);
  const filled = await journal.findOne({}, { projection: { _id: 1 } });
  const found = await journal.findOne({ _id: 'taskwarden' }, { projection: { format: 1 } });
  if (found) {
    checkFormat(found.format);
    return true;
  }
  const other = filled
    ? 'journal'
    : NAMES.find((name) => name !== 'journal' && listed.some((each) => each.name === name));
  if (other === undefined) return false;
  throw new Error(
    `it holds other data (the collection ${JSON.stringify(other)}). Name a database of its own in the URL.`,
  );
}

/** Any number of nodes may do this at once, and each finishes what another left undone. */
export async function createSchema(db: Db): Promise<void> {
  try {
    await collectionsOf(db).journal.insertOne(NEW_JOURNAL);
  } catch (error) {
    if (!(error instanceof MongoServerError && error.code === DUPLICATE_KEY)) throw error;
  }
  // By default an index is ready only once every member has built it, so one that is down would hold up an upgrade.
  const options = (await db.command({ hello: 1 })).setName ? { commitQuorum: 'majority' } : {};
  await Promise.all(
    Object.entries(INDEXES).map(([name, indexes]) => db.collection(name).createIndexes(indexes, options)),
  );
}
