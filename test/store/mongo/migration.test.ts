import { join } from 'node:path';
import type { Db } from 'mongodb';
import { pino } from 'pino';
import { describe, expect, onTestFinished, test } from 'vitest';
import { verifyTrail } from '../../../dist/audit/verify.js';
import { openStore, openStoreReader } from '../../../dist/store/open.js';
import { restore } from '../../formats/fixture.js';
import { findTool } from '../../support/tools.js';
import { id, open, pruneAll, run, T0, write } from '../records.js';
import { useServer } from './server.js';

const JOURNAL = { _id: 'taskwarden' };
const LARGE = JSON.stringify('x'.repeat(2000));
const SAVED = { checkpoint: '"half"', steps: '[["a",{"n":1}],["b"]]' };

/** A run of format 1 that waits in the queue with a large input and saved steps. */
const waiting = (n: number) => ({ ...run(n, { input: LARGE }), lane: 'report', saved: SAVED });
const converted = (n: number) => run(n, { input: LARGE, readyQueue: 'report', savedKey: id(n), savedSteps: 2 });
const orphan = run(3, { state: 'succeeded', finishedAt: T0 + 9, result: LARGE, batchId: id(0) });

async function contents(db: Db) {
  const names = (await db.listCollections().toArray()).map(({ name }) => name).sort();
  return Promise.all(
    names.map(async (name) => ({
      name,
      indexes: (await db.collection(name).indexes()).map((index) => index.name).sort(),
      documents: await db.collection(name).find().sort({ _id: 1 }).toArray(),
    })),
  );
}

async function expectTrailToVerify(url: string) {
  const reader = await openStoreReader(url);
  const { fault, head } = await verifyTrail(reader).finally(() => reader.close());
  expect([fault, head.sequence]).toEqual([undefined, 221]);
}

describe.skipIf(!findTool('mongod'))('migrating format 1', () => {
  const database = useServer({});

  /**
   * What the first release recorded, with a run whose batch is pruned, and a last commit that its writer did not live
   * to copy. The recorded node, which has a run executing, keeps its lease for `leaseMs` more.
   */
  async function format1(leaseMs = 0) {
    const place = database();
    const { db, url } = place;
    await restore(join(import.meta.dirname, '../../formats/1/mongodb.gz'), url);
    const documents = [waiting(1), orphan].map(({ finishedAt, ...fields }) => ({
      _id: fields.id,
      ...fields,
      ...(finishedAt && { finishedAt: new Date(finishedAt) }),
      _commit: 1,
      _facet: '["report","on-call"]',
    }));
    await db.collection('runs').insertMany(documents);

    const last = JSON.parse((await db.collection('journal').findOne(JOURNAL))?.head);
    const head = { ...last, commit: last.commit + 1, nodes: [{ ...last.nodes[0], expiresAt: last.at + leaseMs }] };
    const none = { changedRuns: [], events: [], logs: [], tasks: [], batches: [], chunks: [], items: [], receipts: [] };
    const commit = JSON.stringify({ ...none, head, newRuns: [waiting(2)] });
    await db
      .collection('journal')
      .updateOne(JOURNAL, { $set: { number: head.commit, head: JSON.stringify(head), commit } });
    return place;
  }

  test('converts every kind of record, and those of a commit that was never copied', async () => {
    const { db, url, node } = await format1();
    await expectTrailToVerify(url);
    const { store } = await node();
    expect((await store.readyQueue('report', 5)).entries).toEqual([converted(1), converted(2)]);
    for (const n of [1, 2]) {
      expect(await store.saved(id(n))).toEqual({ checkpoint: '"half"', steps: ['["a",{"n":1}]', '["b"]'] });
    }
    expect(await db.collection('run_payloads').countDocuments()).toBe(2);
    expect(await store.tasks()).toMatchObject([{ name: 'job', pendingItems: 10 }]);
    expect((await store.listBatches({ limit: 5 })).entries).toMatchObject([{ expanded: 200 }, { expanded: 3 }]);
    expect((await write(store)).head.commit).toBe(22);
    await expectTrailToVerify(url);

    const unbatched = await store.listRuns({ withoutBatchItems: true, limit: 20 });
    expect(unbatched.entries).toHaveLength(7);
    expect(await db.collection('runs').findOne({ _id: id(3) })).toMatchObject({
      _facet: '["report","on-call","item"]',
    });

    expect(await store.batches([id(0)])).toEqual([]);
    await pruneAll(store, 'batches', T0 + 9);
    expect(await store.runs([id(3)])).toEqual([orphan]);
    await pruneAll(store, 'batches', T0 + 10);
    expect(await store.runs([id(3)])).toEqual([]);
  });

  test('ends the same whether it is cut off before each of its writes, or made by three nodes at once', async () => {
    const [together, broken] = [await format1(), await format1()];
    const stores = await Promise.all([1, 2, 3].map(() => open(together.url)));
    await Promise.all(stores.map((store) => store.close()));

    const server = await broken.mongo.primary();
    const failWrites = (mode: unknown) =>
      server.command({
        configureFailPoint: 'failCommand',
        mode,
        data: { failCommands: ['insert', 'update', 'dropIndexes'], closeConnection: true, appName: 'dying' },
      });
    onTestFinished(async () => void (await failWrites('off')));
    const progress = async () => JSON.stringify((await broken.db.collection('journal').findOne(JOURNAL))?.migration);
    const cutOffAt = new Set<string>();
    // Each node gets one write further than the last, and starts again from the first once a piece is recorded.
    for (let skip = 0, store = null; !store; ) {
      const before = await progress();
      await failWrites({ skip });
      store = await open(`${broken.url}?appName=dying`).catch(() => null);
      await store?.close();
      const after = await progress();
      if (!cutOffAt.has(after)) await expectTrailToVerify(broken.url);
      cutOffAt.add(after);
      skip = after === before ? skip + 1 : 2;
    }
    expect(cutOffAt.size).toBeGreaterThan(6);
    expect(await contents(broken.db)).toEqual(await contents(together.db));
  });

  test('a node that stalls in it undoes nothing that is committed after another has finished it', async () => {
    const { mongo, db, url, node } = await format1();
    const link = mongo.link();
    const stall = link.hold('"half"');
    const slow = open(link.url(db.databaseName));
    await stall.held;
    const { store } = await node();
    const done = run(1, { input: LARGE, state: 'succeeded', finishedAt: T0 });
    await write(store, { changedRuns: [done], droppedSaves: [id(1)] });
    await stall.release();
    await (await slow).close();
    expect(await store.runs([id(1), id(2)])).toEqual([done, converted(2)]);
    expect(await store.saved(id(1))).toEqual({ steps: [] });
    await expectTrailToVerify(url);
  });

  test('waits for a live older node that has a run executing, until it is told to stop', async () => {
    const { db, url } = await format1(3600_000);
    const stop = new AbortController();
    const said: unknown[] = [];
    const logger = pino({ level: 'warn' }, { write: (line) => said.push(JSON.parse(line).nodes) });
    const opening = openStore(url, { logger, signal: stop.signal, onUpgrade: () => said.push('upgrade') });
    await expect.poll(() => said).toEqual(['upgrade', [expect.stringMatching(/^node-/)]]);
    stop.abort();
    await expect(opening).rejects.toThrow('aborted');
    expect(await db.collection('journal').findOne(JOURNAL)).toMatchObject({ format: 1 });
  });
});
