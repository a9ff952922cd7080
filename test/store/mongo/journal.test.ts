import { readFileSync } from 'node:fs';
import { describe, expect, test, vi } from 'vitest';
import { idleTask } from '../../../dist/model/task.js';
import { findTool } from '../../support/tools.js';
import { batch, decide, event, id, pruneAll, range, run, T0, write } from '../records.js';
import { commitLockTests } from './commit-lock.js';
import { race } from './race.js';
import { PATIENCE, persist, useServer } from './server.js';

const LARGE = 'x'.repeat(2000);
const unavailable = { code: 'unavailable' };

describe.skipIf(!findTool('mongod'))('on a standalone server', () => {
  const database = useServer({});

  test('racing nodes each win their share, and each number has one winner', async () => {
    const { node } = database();
    const nodes = await Promise.all(range(4).map(() => node()));
    const contest = race(nodes.map(({ store }) => store));
    await contest.progress(10);
    await contest.finish();
  });

  test('the trail is plain to an auditor, and is read as it is stored', async () => {
    const { db, node } = database();
    const { store } = await node();
    const said = { task: 'csv-report', state: 'failed', runId: id(1), at: Date.now() } as const;
    await write(store, {
      newRuns: [run(1, { state: 'failed' })],
      events: [event(1, said), event(2), event(3)].map((e) => ({
        ...e,
        at: said.at,
        actor: e.task ? e.actor : 'system',
      })),
    });

    const manual = readFileSync(new URL('../../../docs/mongodb.md', import.meta.url), 'utf8');
    const queries = [...manual.matchAll(/```js\n(.*?)```/gs)].flatMap(([, block]) => block.match(/^db\..*?;$/gms));
    expect(queries.length).toBeGreaterThan(1);
    const shell = new Proxy({}, { get: (_, name: string) => db.collection(name) });
    for (const query of queries)
      expect(await new Function('db', `return ${query}`)(shell).toArray(), query).toHaveLength(1);

    const trail = db.collection('audit_events');
    await trail.updateOne({ sequence: 1 }, { $set: { actor: 'edited', at: new Date(5) }, $unset: { task: 1 } });
    await trail.deleteOne({ sequence: 2 });
    await trail.insertOne({ ...event(3, { actor: 'inserted' }), at: new Date(T0 + 3) });
    const { task: _, ...edited } = event(1, { ...said, actor: 'edited', at: 5 });
    expect((await store.events({ limit: 9 })).entries).toEqual([
      edited,
      expect.objectContaining({ sequence: 3 }),
      event(3, { actor: 'inserted' }),
    ]);
  });

  test('a commit too large for one document survives its writer, and its parts are removed', async () => {
    const { db, node } = database();
    const [writer, heir] = [await node(), await node()];
    const input = '\u{1f600}"'.repeat(300_000);
    const newRuns = range(15).map((n) => run(n, { input }));
    const copy = writer.link.hold('audit_events');
    const outcome = writer.store
      .commit(await decide(writer.store, { newRuns, events: [event(1)] }))
      .catch((error) => error);
    await copy.held;
    // The next copy then meets duplicates in its first command, and must still send the second.
    await expect.poll(() => db.collection('runs').countDocuments()).toBe(15);
    await db.collection('run_payloads').deleteOne({ _id: { $gt: id(14) } });
    await persist(heir.store);
    expect(await outcome).toMatchObject(unavailable);
    for (const n of [0, 14]) expect((await heir.store.runs([id(n)]))[0].input === input).toBe(true);
    await expect.poll(() => db.collection('journal_parts').countDocuments()).toBe(0);
  });

  test('a record that could not be copied is refused before the journal has it', async () => {
    const { store } = await database().node();
    const nested = range(200).reduce<object>((cause) => ({ name: 'Error', message: '', cause }), {});
    const damage = [
      { input: '\u4e16'.repeat(6_000_000) },
      { error: nested },
      { progress: { $id: 1 } },
      { trace: { 'a\0': 1 } },
    ];
    const refusal = { code: 'internal', reason: 'BAD_RECORD', metadata: { run_id: id(1) } };
    for (const fields of damage) {
      const commit = await decide(store, { newRuns: [run(1, fields as never)] });
      await expect(store.commit(commit)).rejects.toMatchObject(refusal);
    }
    expect((await write(store)).head.commit).toBe(1);
  });

  test('a damaged record is a defect of its run or task, and others can still be read', async () => {
    const { db, node } = database();
    const { store } = await node();
    await write(store, { newRuns: [run(1, { input: LARGE }), run(2), run(3)], tasks: [idleTask('t')] });
    await db.collection('run_payloads').deleteMany();
    await db.collection('runs').updateOne({ _id: id(2) }, { $set: { input: {} } });
    await db.collection('tasks').updateOne({ _id: 't' }, { $set: { record: '{' } });
    for (const n of [1, 2]) {
      await expect(store.runs([id(n)])).rejects.toMatchObject({ reason: 'BAD_RECORD', metadata: { run_id: id(n) } });
    }
    await expect(store.tasks()).rejects.toMatchObject({ reason: 'BAD_RECORD', metadata: { task: 't' } });
    expect(await store.runs([id(3)])).toEqual([run(3)]);
  });

  test('a secret that is removed or rewritten leaves the database, even under a read', async () => {
    const { db, node } = database();
    const [{ store }, reader] = [await node(), await node()];
    const texts = () => db.collection('run_payloads').distinct('text');
    await write(store, { newRuns: [run(1, { secretInput: LARGE })] });
    const payloadRead = reader.link.hold('run_payloads');
    const read = reader.store.runs([id(1)]);
    await payloadRead.held;
    const rewritten = run(1, { secretInput: `${LARGE}2`, inputRevision: 2, revision: 2 });
    await write(store, { changedRuns: [rewritten] });
    await payloadRead.release();
    expect(await read).toEqual([rewritten]);
    expect(await texts()).toEqual([`${LARGE}2`]);
    await write(store, { changedRuns: [{ ...rewritten, secretInput: undefined }] });
    expect(await texts()).toEqual([]);
  });

  test('a heartbeat never falls, and shows the last report', async () => {
    const { store } = await database().node();
    await store.report({ node: 'n1', serial: 4, logs: [], statuses: [] });
    for (const beat of [2, 1]) for (const node of ['n1', 'n2']) await store.heartbeat(node, beat);
    await store.report({ node: 'n1', serial: 3, logs: [], statuses: [] });
    const second = { node: 'n2', beat: 2, reported: 0 };
    expect(await store.heartbeats()).toEqual([{ node: 'n1', beat: 2, reported: 4 }, second]);
    await store.forgetNode('n1');
    expect(await store.heartbeats()).toEqual([second]);
  });

  describe.concurrent('the commit lock', () => commitLockTests(database));

  // These mostly wait for deadlines to pass.
  describe.concurrent('faults', () => {
    test('a commit cut off before its copy is finished by the next node; its late copy undoes nothing', async ({
      onTestFinished,
    }) => {
      const { db, node } = database(onTestFinished);
      const [frozen, other] = [await node(), await node()];
      const item = { batchId: id(5), index: 0, runId: id(1) };
      await write(other.store, { newRuns: [run(1), run(2)] });
      const running = [run(1, { state: 'running' }), run(2, { state: 'running' })];
      const records = { changedRuns: running, newRuns: [run(3), run(4)], batches: [batch(5), batch(6)], items: [item] };
      const commit = await decide(frozen.store, { ...records, tasks: [idleTask('t')], events: [event(1)] });
      const copy = frozen.link.hold('_commit');
      await expect(frozen.store.commit(commit)).rejects.toMatchObject(unavailable);
      await copy.held;
      expect(await other.store.runs([id(3)])).toEqual([]);
      expect((await other.store.head()).commit).toBe(1);

      const done = (n: number) => ({ state: 'succeeded', finishedAt: T0 + (n % 2 ? 900 : 100) }) as const;
      const later = await decide(other.store, {
        changedRuns: range(4, 1).map((n) => run(n, done(n))),
        batches: [batch(5, done(5)), batch(6, done(6))],
        items: [{ ...item, state: 'succeeded', position: 0 }],
        tasks: [{ ...idleTask('t'), paused: true }],
      });
      expect(await other.store.head()).toEqual(commit.head);
      expect(await other.store.runs(range(4, 1).map(id))).toEqual([...running, run(3), run(4)]);
      expect(await other.store.commit(later)).toBe(true);
      await pruneAll(other.store, 'runs', T0 + 500);
      await pruneAll(other.store, 'batches', T0 + 500);

      await copy.release();
      expect(await other.store.runs(range(4, 1).map(id))).toEqual([run(1, done(1)), run(3, done(3))]);
      expect(await other.store.batches([id(5), id(6)])).toEqual([batch(5, done(5))]);
      expect(await other.store.items({ by: 'index', batchId: id(5), from: 0, limit: 5 })).toEqual(later.items);
      expect(await other.store.tasks()).toEqual(later.tasks);
      expect(await other.store.head()).toEqual(later.head);
      expect(await db.collection('audit_events').countDocuments()).toBe(1);
      await persist(frozen.store);
    });

    test('a late copy brings back no saved state, metadata or payload that has changed since', async ({
      onTestFinished,
    }) => {
      const { node } = database(onTestFinished);
      const [frozen, { store }] = [await node(), await node()];
      const saves = [1, 2].map((n) => ({ key: id(n), checkpoint: 'old', firstStep: 0, steps: ['["a"]'] }));
      const metadata = ['changed', 'deleted'].map((key) => ({ key, value: 'old' }));
      await write(store, { newRuns: [run(1, { input: LARGE })] });
      const commit = await decide(frozen.store, {
        saves,
        metadata,
        changedRuns: [run(1, { input: LARGE, priority: 1 })],
      });
      const copy = frozen.link.hold('_commit');
      const outcome = frozen.store.commit(commit).catch(() => {});
      await copy.held;
      const rewritten = run(1, { input: `${LARGE}2`, inputRevision: 3 });
      await write(store, {
        saves: [{ key: id(1), checkpoint: 'new', firstStep: 1, steps: [] }],
        droppedSaves: [id(2)],
        metadata: [{ key: 'changed', value: 'new' }, { key: 'deleted' }],
        changedRuns: [rewritten],
      });
      await copy.release();
      await outcome;
      expect(await store.saved(id(1))).toEqual({ checkpoint: 'new', steps: ['["a"]'] });
      expect(await store.saved(id(2))).toEqual({ steps: [] });
      expect([...(await store.metadata(['changed', 'deleted']))]).toEqual([['changed', 'new']]);
      expect(await store.runs([id(1)])).toEqual([rewritten]);
    });

    test('a commit whose acknowledgement is lost rejects, and is there once at the next transaction', async ({
      onTestFinished,
    }) => {
      const { store, link } = await database(onTestFinished).node();
      const commit = await decide(store, { newRuns: [run(1)], events: [event(1)] });
      link.fail('dropReplies');
      await expect(store.commit(commit)).rejects.toMatchObject(unavailable);
      link.restore();
      await vi.waitFor(async () => expect((await store.begin()).head).toEqual(commit.head), PATIENCE);
      expect(await store.runs([id(1)])).toEqual([run(1)]);
      expect(await store.commit(commit)).toBe(false);
      expect((await store.events({ limit: 5 })).entries).toEqual([event(1)]);
    });

    test('a commit that arrives after another has its number writes nothing', async ({ onTestFinished }) => {
      const { store, link } = await database(onTestFinished).node();
      const late = link.hold('delayed-in-transit');
      const commit = await decide(store, { newRuns: [run(1, { input: 'delayed-in-transit' })] });
      await expect(store.commit(commit)).rejects.toMatchObject(unavailable);
      await write(store, { newRuns: [run(2)] });
      await late.release();
      expect((await write(store)).head.commit).toBe(2);
      expect(await store.runs([id(1), id(2)])).toEqual([run(2)]);
    });

    test('every call is unavailable on a black-holed link, and works when it is back', async ({ onTestFinished }) => {
      const { store, link } = await database(onTestFinished).node();
      const commit = await decide(store);
      link.fail('blackHole');
      const limit = 1;
      const calls = [
        ...[
          store.commit(commit),
          store.begin(),
          store.head(),
          store.heartbeat('n1', 1),
          store.report({ node: 'n1', serial: 1, logs: [], statuses: [] }),
          store.tasks(),
          store.runs([id(1)]),
          store.listRuns({ limit }),
        ],
        ...[store.events({ since: 1, limit }), store.readyQueue('l', limit), store.listBatches({ limit })],
        store.prune({ kind: 'runs', before: T0 }),
      ];
      await Promise.all(calls.map((call) => expect(call).rejects.toMatchObject(unavailable)));
      link.restore();
      await vi.waitFor(() => store.heartbeat('n1', 2), PATIENCE);
      await persist(store);
    });

    test.for([true, false])(
      "polling reports other nodes' commits, once they can be read (awaited: %s)",
      async (isAwaited, { onTestFinished }) => {
        const { node } = database(onTestFinished);
        const [writer, watcher] = [await node(), await node()];
        const seen = new Promise((resolve) =>
          watcher.store.onForeignCommit(
            () => resolve(watcher.store.runs([id(1)])),
            () => isAwaited,
          ),
        );
        await write(writer.store, { newRuns: [run(1)] });
        expect(await seen).toEqual([run(1)]);
      },
    );
  });

  test('nothing acknowledged is lost when the server is killed and comes back', async () => {
    const { mongo, node } = database();
    const contest = race([(await node()).store, (await node()).store]);
    await contest.progress(5);
    await mongo.stopServer();
    await mongo.startServer();
    await contest.progress(5);
    await contest.finish();
  });
});
