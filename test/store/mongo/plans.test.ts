import { MongoClient } from 'mongodb';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import type { Store } from '../../../dist/store/store.js';
import { type Mongo, startMongo } from '../../support/mongo.js';
import { findTool } from '../../support/tools.js';
import { fillHaystack, PRUNES, READS } from '../haystack.js';
import { id, open, pruneAll, T0 } from '../records.js';

describe.skipIf(!findTool('mongod'))("by the server's profiler", () => {
  let mongo: Mongo;
  let store: Store;
  let client: MongoClient;
  beforeAll(async () => {
    mongo = await startMongo();
    const url = mongo.url();
    store = await open(url);
    client = new MongoClient(url);
    await fillHaystack(store);
    await client.db().command({ profile: 2 });
  });
  afterAll(async () => {
    await Promise.all([store.close(), client.close()]);
    await mongo.stop();
  });

  async function expectLittleWork(work: () => Promise<unknown>) {
    const db = client.db();
    const marker = Math.random();
    await db.collection('marker').findOne({ marker });
    await work();
    const all = await db
      .collection('system.profile')
      .find({ ns: { $not: /profile/ } })
      .toArray();
    const operations = all.slice(all.findIndex(({ command }) => command.filter?.marker === marker) + 1);
    expect(operations.length).toBeGreaterThan(0);
    for (const { command, planSummary, hasSortStage, keysExamined, docsExamined } of operations) {
      const about = `${planSummary} for ${JSON.stringify(command)}`;
      expect(planSummary, about).not.toContain('COLLSCAN');
      expect(hasSortStage, about).toBeFalsy();
      expect(Math.max(keysExamined, docsExamined), about).toBeLessThan(20);
    }
  }

  test.each(READS)('%s %j examines a few entries', (method, ...values) =>
    expectLittleWork(() => store[method](...values)),
  );

  test.each(PRUNES)('pruning $kind examines a few entries', (request) => expectLittleWork(() => store.prune(request)));

  test('nothing reads through tombstones', async () => {
    const before = T0 + 200;
    await pruneAll(store, 'runs', before);
    await expectLittleWork(() => store.prune({ kind: 'runs', before }));
    await expectLittleWork(() => store.listRuns({ beforeId: id(190), limit: 5 }));
  });
});
