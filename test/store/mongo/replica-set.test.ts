import { pino } from 'pino';
import { describe, expect, test } from 'vitest';
import { findTool } from '../../support/tools.js';
import { decide, id, log, open, range, run, status, T0, write } from '../records.js';
import { race } from './race.js';
import { persist, useServer } from './server.js';

describe.skipIf(!findTool('mongod'))('on three members', () => {
  const database = useServer({ members: 3 });

  test('commits are reported through a change stream, while it is lost, and when it is back', async () => {
    const { mongo, node } = database();
    const said: string[] = [];
    const writer = await node();
    const watcher = await node(pino({ level: 'debug' }, { write: (line) => said.push(JSON.parse(line).msg) }));
    let reports = 0;
    watcher.store.onForeignCommit(() => reports++);
    const primary = await mongo.primary();
    const failStreams = (mode: string) =>
      primary.command({
        configureFailPoint: 'failCommand',
        mode,
        // 286 is ChangeStreamHistoryLost, from which a stream cannot resume.
        data: {
          failCommands: ['getMore', 'aggregate'],
          errorCode: 286,
          appName: /appName=(.*)/.exec(watcher.link.url(''))[1],
        },
      });
    const reportedAfter = async (message: RegExp, count: number) => {
      await expect.poll(() => said.length).toBe(count);
      expect(said.at(-1)).toMatch(message);
      const before = reports;
      await write(writer.store);
      await expect.poll(() => reports).toBeGreaterThan(before);
    };

    await reportedAfter(/following/, 1);
    await failStreams('alwaysOn');
    await reportedAfter(/lost/, 2);
    await failStreams('off');
    await reportedAfter(/following/, 3);
  });

  test('the oplog grows by what changed, and not by what a run holds', async () => {
    const { db, node } = database();
    const { store } = await node();
    const oplog = db.client.db('local').collection('oplog.rs');
    const ours = { $match: { ns: new RegExp(`^${db.databaseName}\\.`) } };
    const sum = { $group: { _id: null, bytes: { $sum: { $bsonSize: '$$ROOT' } } } };
    const total = async () => (await oplog.aggregate([ours, sum]).next())?.bytes;
    const bytesOf = async (work: () => Promise<unknown>) => {
      const before = await total();
      await work();
      return (await total()) - before;
    };
    const large = run(1, { input: 'i'.repeat(900_000) });
    const done = { ...large, state: 'succeeded', finishedAt: T0, result: 'r'.repeat(100_000) } as const;
    const save = (firstStep: number, count: number) =>
      write(store, {
        changedRuns: [{ ...large, state: 'running', savedSteps: firstStep + count }],
        saves: [{ key: id(1), firstStep, steps: range(count, firstStep).map((n) => `["step ${n}"]`) }],
      });

    // A payload is written twice: to the journal, and to its collection.
    expect(await bytesOf(() => write(store, { newRuns: [large] }))).toBeLessThan(1_805_000);
    await save(0, 10_000);
    expect(await bytesOf(() => save(10_000, 1))).toBeLessThan(4000);
    const report = { node: 'n1', serial: 1, logs: [log(1, 0, 1)], statuses: [status(1)] };
    expect(await bytesOf(() => store.report(report))).toBeLessThan(2000);
    expect(await bytesOf(() => write(store, { changedRuns: [done] }))).toBeLessThan(205_000);
    expect(await bytesOf(() => write(store, { changedRuns: [{ ...done, retriedAs: id(2) }] }))).toBeLessThan(4000);
  });

  test('a commit that no majority has is neither acknowledged nor readable', async () => {
    const { mongo, node } = database();
    const { store } = await node();
    const primary = await mongo.primary();
    const secondaries = mongo.members.filter((member) => member !== primary);
    await expect(open(`mongodb://127.0.0.1:${secondaries[0].port}/jobs?directConnection=true`)).rejects.toThrow(
      'not the primary',
    );

    const commit = await decide(store, { newRuns: [run(1)] });
    await Promise.all(secondaries.map((member) => member.command({ fsync: 1, lock: true })));
    await expect(store.commit(commit)).rejects.toMatchObject({ code: 'unavailable' });
    expect((await store.begin()).head.commit).toBe(0);
    store.release();
    expect(await store.runs([id(1)])).toEqual([]);

    await Promise.all(secondaries.map((member) => member.command({ fsyncUnlock: 1 })));
    await persist(store);
    expect(await store.runs([id(1)])).toEqual([run(1)]);
  });

  test("racing nodes lose nothing to a step-down, nor to one node's cut link", async () => {
    const { mongo, node } = database();
    const nodes = await Promise.all(range(3).map(() => node()));
    const contest = race(nodes.map(({ store }) => store));
    await contest.progress(3);
    await mongo.stepDown();
    await contest.progress(3);

    nodes[2].link.fail('cut');
    await expect(nodes[2].store.head()).rejects.toMatchObject({ code: 'unavailable' });
    await contest.progress(3, [0, 1]);
    nodes[2].link.restore();
    await contest.progress(3);
    await contest.finish();
  });
});
