import { MongoServerError } from 'mongodb';
import type { Head } from '../../../model/head.js';
import { sortable } from '../../../model/ids.js';
import { UNFINISHED_STATES } from '../../../model/run.js';
import {
  convertBatch,
  convertRun,
  convertTask,
  type Format1Batch,
  type Format1Run,
} from '../../migrations/format-2.js';
import type { Commit } from '../../store.js';
import { insert } from '../bulk-writes.js';
import { announceCopied, FORMAT_1_LOCK } from '../commit-lock.js';
import { Copy } from '../copy.js';
import { BATCH_ITEM, batchDocument, recordOf, runDocument, taskDocument } from '../documents.js';
import { Journal } from '../journal.js';
import { splitRun } from '../payloads.js';
import { PRUNING } from '../prune.js';
import { savedDocuments } from '../saved-states.js';
import type { Collections, Stored } from '../schema.js';
import { awaitFormat1Nodes } from './format-1-nodes.js';
import { convertNext, inNextRange, type Migration, replaceUnchanged } from './step.js';

const JSON_STRING = String.raw`"([^"\\]|\\.)*+"`;
const INDEX_NOT_FOUND = 27;
/** The fields of a run for which `convertRun` has work to do. */
const CONVERTED_FIELDS = ['lane', 'saved', 'dueAt', 'successor'];
const BATCHES_PER_PIECE = 100;

type Format1Commit = Omit<Commit, 'idempotencyRecords'> & { readonly receipts: Commit['idempotencyRecords'] };

export const FORMAT_2: Migration = {
  awaitOlderNodes: awaitFormat1Nodes,
  steps: [
    { name: 'last commit', run: finishLastCommit },
    { name: 'indexes', run: dropIndexes },
    { name: 'tasks', run: convertTasks },
    { name: 'batches', run: convertBatches },
    { name: 'runs', run: convertRuns },
    { name: 'batch items', run: markBatchItems },
    { name: 'runs of pruned batches', run: markPrunedBatches },
  ],
};

/** Its writer may have died before the copy. The records are copied as they are, and the later steps convert them. */
async function finishLastCommit(collections: Collections, head: Head): Promise<undefined> {
  const commit = await new Journal(collections).entry<Format1Commit>(head.commit);
  if (commit) await new Copy({ ...commit, idempotencyRecords: commit.receipts, payloads: [] }, head).write(collections);
  await announceCopied(collections.journal, head);
  // An older node asks for this head before it returns any record that is newer than it knows. It must fail there,
  // since it would take a run whose result is stored apart for a run without one.
  await collections.journal.updateOne(
    FORMAT_1_LOCK,
    { $set: { head: 'upgraded', copied: head.commit } },
    { upsert: true },
  );
}

async function dropIndexes({ runs }: Collections): Promise<undefined> {
  try {
    await runs.dropIndex('in_lane');
  } catch (error) {
    if (!(error instanceof MongoServerError && error.code === INDEX_NOT_FOUND)) throw error;
  }
}

function convertTasks({ tasks }: Collections, head: Head, after: string): Promise<string | undefined> {
  return convertNext(tasks, after, { _commit: { $lte: head.commit } }, (documents) =>
    replaceUnchanged(
      tasks,
      documents.map(({ record, _commit }) => taskDocument(convertTask(JSON.parse(record)), _commit)),
    ),
  );
}

function convertBatches({ batches }: Collections, _: Head, after: string): Promise<string | undefined> {
  return convertNext(batches, after, { fed: { $exists: true } }, (documents) =>
    replaceUnchanged(
      batches,
      documents.map((document) => batchDocument(convertBatch(recordIn<Format1Batch>(document)), document._commit)),
    ),
  );
}

/**
 * A finished run keeps its large payloads in its document, where reads find them too, until a commit changes it. So
 * the bulk of a store, its history, does not pass through this node.
 */
function convertRuns(collections: Collections, head: Head, after: string): Promise<string | undefined> {
  const { runs, run_payloads, saved_states } = collections;
  const filter = {
    _commit: { $lte: head.commit },
    _payloads: { $exists: false },
    $or: [{ state: { $in: UNFINISHED_STATES } }, ...CONVERTED_FIELDS.map((field) => ({ [field]: { $exists: true } }))],
  };
  return convertNext(runs, after, filter, async (documents) => {
    const converted: Stored[] = [];
    const texts: Stored[] = [];
    const saved: Stored[] = [];
    for (const document of documents) {
      const { _commit } = document;
      const { run, save } = convertRun(recordIn<Format1Run>(document));
      const { slim, payloads } = splitRun(run);
      converted.push(runDocument(slim, _commit));
      texts.push(...payloads.map(({ id, text }) => ({ _id: id, text, _commit })));
      if (save) saved.push(...savedDocuments(save, _commit));
    }
    await Promise.all([insert(run_payloads, texts), insert(saved_states, saved)]);
    await replaceUnchanged(runs, converted);
  });
}

/** The server adds the mark to each index prefix that lacks it, in place, so that no commit can come between. */
function markBatchItems({ runs }: Collections, _: Head, after: string): Promise<string | undefined> {
  const mark = `,${JSON.stringify(BATCH_ITEM)}]`;
  const unmarked = { batchId: { $exists: true }, _facet: { $regex: `^\\[${JSON_STRING},${JSON_STRING}\\]$` } };
  const update = [{ $set: { _facet: { $concat: [{ $rtrim: { input: '$_facet', chars: ']' } }, mark] } } }];
  return inNextRange(runs, after, (range) => runs.updateMany({ _id: range, ...unmarked }, update, { hint: '_id_' }));
}

/**
 * Format 1 pruned a batch before its runs, and format 2 prunes such runs only with their batch. So each missing batch
 * gets a tombstone that retention finds once the last of its runs is old enough.
 */
async function markPrunedBatches(
  { runs, batches }: Collections,
  head: Head,
  after: string,
): Promise<string | undefined> {
  // A later batch may be missing only because its commit is still being copied.
  const firstLaterId = sortable(head.lastSerial + 1);
  let batchId = after;
  for (let count = 0; count < BATCHES_PER_PIECE; count++) {
    const options = { hint: 'by_batch', sort: { batchId: 1 }, projection: { batchId: 1 } } as const;
    const next = await runs.findOne({ batchId: { $gt: batchId, $lt: firstLaterId } }, options);
    if (!next) return undefined;
    batchId = next.batchId;
    if (await batches.findOne({ _id: batchId, _prunedAt: { $exists: false } }, { projection: { _id: 1 } })) continue;
    const pipeline = [{ $match: { batchId } }, { $group: { _id: null, finishedAt: { $max: '$finishedAt' } } }];
    const [last] = await runs.aggregate(pipeline, { hint: 'by_batch' }).toArray();
    const update = { $set: { _prunedAt: PRUNING, finishedAt: last?.finishedAt }, $max: { _commit: 0 } };
    await batches.updateOne({ _id: batchId }, update, { upsert: true });
  }
  return batchId;
}

function recordIn<T>({ _id, _commit, _facet, _tags, _liveKey, ...fields }: Stored): T {
  return recordOf<T>(fields);
}
