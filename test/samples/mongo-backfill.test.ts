import { Binary, type Db, Decimal128, Long, MaxKey, MinKey, MongoClient, ObjectId, UUID } from 'mongodb';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { startMongo } from '../support/mongo.js';
import type { TestNode } from '../support/node.js';
import { findTool } from '../support/tools.js';
import { finish, getRun, resultOf, serveSamples, start } from './samples.js';

describe.skipIf(!findTool('mongod'))('mongo-backfill', () => {
  let mongo: Awaited<ReturnType<typeof startMongo>>;
  let client: MongoClient;
  let db: Db;
  let node: TestNode;
  const backfill = (input: object) => resultOf(node, 'mongo-backfill', input);
  const seed = (name: string, documents: object[]) => db.collection(name).insertMany(documents);

  beforeAll(async () => {
    mongo = await startMongo({ members: 0 });
    const url = mongo.url();
    client = new MongoClient(url);
    db = client.db();
    node = await serveSamples({ env: { BACKFILL_MONGODB_URL: url } });
  });

  afterAll(async () => {
    await node?.stop();
    await client?.close();
    await mongo?.stop();
  });

  test('walks ids of every type, one to a page', async () => {
    const ids = [
      ...[new MinKey(), null, 0, 1.5, Long.fromString('9007199254740993'), Long.fromString('9007199254740994')],
      ...[new Decimal128('1e30'), '', '$a', { b: 1, a: 2 }, new Binary(Buffer.from('x')), new UUID()],
      ...[new ObjectId(), false, new Date(0), new MaxKey()],
    ];
    await client
      .db()
      .collection('mixed')
      .insertMany(ids.map((_id) => ({ _id })) as never, { forceServerObjectId: true });
    const result = await backfill({ collection: 'mixed', field: 'plan', value: '$free', pageSize: 1 });
    expect(result).toEqual({ scanned: ids.length, matched: ids.length, dryRun: false });
    expect(await db.collection('mixed').countDocuments({ plan: '$free' })).toBe(ids.length);
  });

  test('a dry run counts what a real one changes, and values that exist stay', async () => {
    const documents = [{ _id: 1, name: 'a' }, { _id: 2, name: 'b', ui: { label: null } }, { _id: 3 }];
    await seed('labels', documents);
    const input = { collection: 'labels', field: 'ui.label', copyFrom: 'name' };
    expect(await backfill({ ...input, dryRun: true })).toEqual({ scanned: 3, matched: 1, dryRun: true });
    expect(await db.collection('labels').find().toArray()).toEqual(documents);
    expect(await backfill(input)).toEqual({ scanned: 3, matched: 1, dryRun: false });
    expect(await db.collection('labels').find().toArray()).toEqual([
      { _id: 1, name: 'a', ui: { label: 'a' } },
      ...documents.slice(1),
    ]);
  });

  test('maxPerSecond holds the next page back', async () => {
    await seed(
      'slow',
      Array.from({ length: 600 }, (_, _id) => ({ _id })),
    );
    const input = { collection: 'slow', field: 'plan', value: null, pageSize: 300, maxPerSecond: 1 };
    const { id } = await start(node, 'mongo-backfill', input);
    await expect.poll(async () => (await getRun(node, id)).progress?.done).toBe(300);
    await node.client.cancelRun({ runId: id });
    expect((await finish(node, id)).state).toBe('RUN_STATE_CANCELLED');
    expect(await db.collection('slow').countDocuments({ plan: { $type: 'null' } })).toBe(300);
  });

  test.each([
    [{ collection: 'absent', field: 'a', value: 1 }, /has no collection absent/],
    [{ collection: 'absent', field: 'a' }, /either value or copyFrom/],
    [{ collection: 'absent', field: '$where', value: 1 }, /input.field/],
  ])('refuses %j', async (input, message) => {
    await expect(backfill(input)).rejects.toThrow(message);
  });

  test('200,000 documents survive a pause and a kill -9, with at most one page done twice', async () => {
    const [total, pageSize] = [200_000, 1000];
    const users = db.collection('users');
    await seed(
      'users',
      Array.from({ length: total }, (_, _id) => ({ _id, name: `user ${_id}` })),
    );
    // MongoDB's own record of the updates is evidence that the service cannot shape.
    await db.createCollection('system.profile', { capped: true, size: 2 ** 26 });
    await db.command({ profile: 2 });
    const updates = () => db.collection('system.profile').find({ op: 'update', ns: users.namespace });
    const pagesDone = () => db.collection('system.profile').countDocuments({ op: 'update', ns: users.namespace });

    const input = { collection: 'users', field: 'label', copyFrom: 'name', pageSize, maxPerSecond: 40_000 };
    const { id } = await start(node, 'mongo-backfill', input);
    await expect.poll(pagesDone).toBeGreaterThan(10);
    await node.client.pauseRun({ runId: id });
    await expect.poll(async () => (await getRun(node, id)).state).toBe('RUN_STATE_PAUSED');
    const atPause = await pagesDone();
    expect(await users.countDocuments({ label: { $exists: true } })).toBe(atPause * pageSize);

    await node.client.resumeRun({ runId: id });
    await expect.poll(pagesDone).toBeGreaterThan(atPause + 10);
    await node.kill('SIGKILL');
    expect(await pagesDone()).toBeLessThan(total / pageSize);
    await node.restart();

    expect(await finish(node, id)).toMatchObject({
      state: 'RUN_STATE_SUCCEEDED',
      attempt: 3,
      result: { scanned: total },
    });
    expect(await users.countDocuments({ $expr: { $eq: ['$label', '$name'] } })).toBe(total);
    const firstIds = await updates()
      .map(({ command }) => command.q.$and[0]._id.$in[0])
      .toArray();
    expect(new Set(firstIds).size).toBe(total / pageSize);
    expect(firstIds.length).toBeLessThanOrEqual(total / pageSize + 1);
    const rescans = { ns: users.namespace, 'command.find': 'users', keysExamined: { $gt: 2 * pageSize } };
    expect(await db.collection('system.profile').countDocuments(rescans)).toBe(0);
  }, 240_000);
});
