import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import { toJson } from '@bufbuild/protobuf';
import Database from 'better-sqlite3';
import { BSON, MongoClient } from 'mongodb';
import { TaskService } from '../../src/gen/taskwarden/v1/task_service_pb.js';
import { collect, ms } from '../support/scenario.js';

export const PLUGINS = {
  'job.js': `export default {
    input: { type: 'object', properties: { id: {}, fail: {}, hold: {}, key: { secret: true } } },
    concurrency: 2, whenBusy: 'queue', resumable: true, dedup: { keep: '36500d' },
    async run({ id, fail, hold, key }, ctx) {
      if (fail) throw 'as asked';
      const first = await ctx.step('first', () => ctx.attempt);
      if (hold && ctx.checkpoint === undefined) {
        await ctx.save('half');
        ctx.progress(1, 2);
        await ctx.sleep('1h');
      }
      ctx.log.info('finishing ' + id);
      return { id, first, from: ctx.checkpoint ?? null, keyLength: key?.length ?? 0, 'a.b': { $ref: 'é' } };
    },
  };`,
};
export const OPTIONS = { plugins: PLUGINS, args: ['--retention', '36500d', '--lease', '2s'] };

/** Leaves one of each kind of record in a node's store: finished, running at a checkpoint, paused, queued and pending. */
export async function populate({ client }) {
  const start = async (input, rest = {}) => (await client.startTask({ task: 'job', input, ...rest })).run;
  await start({ id: 'kept' }, { wait: true, requestId: 'first', reason: 'für später' });
  await start({ id: 'failed', fail: true }, { wait: true, timeout: ms(60_000) });
  const { batch } = await client.startBatch({ task: 'job', inputs: [{ id: 'item' }, { id: 'item' }, { id: 'kept' }] });
  await collect(client.streamBatchResults({ batchId: batch.id }));
  const running = await start({ id: 'running', hold: true });
  await collect(
    client.watchStatus({ target: { case: 'runId', value: running.id } }),
    ({ update }) => update.value.progress,
  );
  await client.pauseTask({ task: 'job' });
  await start({ id: 'queued', key: 'swordfish' }, { priority: 3 });
  await client.pauseRun({ runId: (await start({ id: 'paused' })).id });
  await client.startBatch({
    task: 'job',
    inputs: Array.from({ length: 210 }, (_, n) => ({ id: n < 205 ? 'waiting' : n })),
  });
}

/** What callers can read of the finished work, which no release may change. */
export async function history({ client }) {
  const json = (name, response) => toJson(TaskService.method[name].output, response);
  const stream = async (name, request) => (await collect(client[name](request))).map((message) => json(name, message));
  const runs = (await client.listRuns({ pageSize: 1000 })).runs.reverse().slice(0, 3);
  const batch = (await client.listBatches({})).batches.at(-1);
  return {
    watches: await Promise.all(runs.map(({ id }) => stream('watchStatus', { target: { case: 'runId', value: id } }))),
    results: await stream('streamBatchResults', { batchId: batch.id }),
    events: json('listAuditEvents', await client.listAuditEvents({ pageSize: 20 })).events,
  };
}

const isMongo = (store) => store.startsWith('mongodb');

export async function dump(store, file) {
  mkdirSync(dirname(file), { recursive: true });
  if (!isMongo(store)) {
    const db = new Database(store);
    db.exec('PRAGMA wal_checkpoint(TRUNCATE); VACUUM');
    db.close();
    return writeFileSync(file, gzipSync(readFileSync(store)));
  }
  const client = await MongoClient.connect(store);
  const collections = {};
  for (const collection of await client.db().collections()) {
    collections[collection.collectionName] = {
      indexes: await collection.indexes(),
      documents: await collection.find().toArray(),
    };
  }
  await client.close();
  writeFileSync(file, gzipSync(BSON.EJSON.stringify(collections, { relaxed: false })));
}

export async function restore(file, store) {
  const bytes = gunzipSync(readFileSync(file));
  if (!isMongo(store)) return writeFileSync(store, bytes);
  const client = await MongoClient.connect(store);
  for (const [name, { indexes, documents }] of Object.entries(BSON.EJSON.parse(bytes.toString()))) {
    await client.db().command({ createIndexes: name, indexes });
    if (documents.length > 0) await client.db().collection(name).insertMany(documents);
  }
  await client.close();
}
