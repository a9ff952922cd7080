import { copyFileSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import Sqlite from 'better-sqlite3';
import { expect, onTestFinished, test } from 'vitest';
import { EMPTY_HEAD } from '../../../dist/model/head.js';
import { openStoreReader } from '../../../dist/store/open.js';
import { Journal } from '../../../dist/store/sqlite/journal.js';
import { findFrames } from '../../../dist/store/sqlite/journal-frames.js';
import { decide, event, id, open, range, run, T0, write } from '../records.js';
import { freshFiles } from './folder.js';
import { blockFlushes, hold, queryValue } from './hold.js';

const fresh = freshFiles();
const LARGE = 'x'.repeat(200_000);

async function opened(path: string) {
  const store = await open(path);
  onTestFinished(() => store.close());
  return store;
}

const flushed = (path: string, commit: number) =>
  expect.poll(() => queryValue(path, 'SELECT number FROM head')).toBe(commit);
const frames = (path: string) => findFrames(readFileSync(`${path}-commits`));

/** The store of a node that was killed with commit 1 in the tables, and commits 2 and 3 only in its journal. */
async function killedStore() {
  const path = fresh();
  const node = await hold(path);
  await node.commit({ newRuns: [run(1, { input: LARGE })], events: [event(1)] });
  await flushed(path, 1);
  const unblock = blockFlushes(path);
  await node.commit({ changedRuns: [run(1, { input: LARGE, state: 'running' })], events: [event(2)] });
  await node.commit({ newRuns: [run(2)], events: [event(3)] });
  await node.kill();
  unblock();
  expect(queryValue(path, 'SELECT number FROM head')).toBe(1);
  return path;
}

test('after a kill, a reader and the next node find the commits that the tables lack', async () => {
  const path = await killedStore();
  const reader = await openStoreReader(path);
  const store = await open(path);
  for (const source of [reader, store]) {
    expect((await source.head()).commit).toBe(3);
    expect((await source.listRuns({ limit: 5 })).entries).toEqual([run(2), run(1, { input: LARGE, state: 'running' })]);
    expect((await source.events({ limit: 5 })).entries).toEqual([event(1), event(2), event(3)]);
  }
  await reader.close();
  await write(store, { events: [event(4)] });
  await store.close();
  expect(queryValue(path, 'SELECT count(*) FROM audit_events')).toBe(4);
});

test('a frame that a power cut tore is left out, and its commit number is taken again', async () => {
  const path = await killedStore();
  const file = readFileSync(`${path}-commits`);
  findFrames(file).at(-1).body.fill(0, 100);
  writeFileSync(`${path}-commits`, file);

  const node = await hold(path);
  expect(await node.call('head')).toMatchObject({ commit: 2 });
  await node.commit({ newRuns: [run(3)], events: [event(3)] });
  await node.kill();
  const { entries } = await (await opened(path)).listRuns({ limit: 5 });
  expect(entries.map((one) => one.id)).toEqual([id(3), id(1)]);
});

test('of two frames for one commit, the later counts', async () => {
  const path = fresh();
  const store = await open(path);
  const [first, second] = [await decide(store, { newRuns: [run(1)] }), await decide(store, { newRuns: [run(2)] })];
  await store.close();
  const journal = await Journal.open(`${path}-commits`, 0o600, { flushed: EMPTY_HEAD, frames: [], serial: 0 });
  for (const commit of [first, second]) await journal.append(EMPTY_HEAD, JSON.stringify(commit));
  await journal.close();
  expect(await (await opened(path)).runs([id(1), id(2)])).toEqual([run(2)]);
});

test('a journal that is left beside an older backup, another store or no store adds nothing to it', async () => {
  const journal = `${await killedStore()}-commits`;
  const [older, other, none] = [fresh(), fresh(), fresh()];
  await (await open(older)).close();
  const store = await open(other);
  await write(store);
  await store.close();
  for (const [path, commit] of [
    [older, 0],
    [other, 1],
    [none, 0],
  ] as const) {
    copyFileSync(journal, `${path}-commits`);
    expect((await (await opened(path)).head()).commit).toBe(commit);
  }
});

test('the journal reuses its space, and never that of a commit that the tables lack', async () => {
  const path = fresh();
  const journal = await Journal.open(`${path}-commits`, 0o600, { flushed: EMPTY_HEAD, frames: [], serial: 0 });
  onTestFinished(() => journal.close());
  let released = 0;
  for (const commit of range(300, 1)) {
    await journal.append({ ...EMPTY_HEAD, commit: commit - 1 }, 'é'.repeat((commit * 7919) % 40_000));
    if (commit % 7 !== 0) continue;
    expect(frames(path).map((frame) => frame.commit)).toEqual(
      expect.arrayContaining(range(commit - released, released + 1)),
    );
    released = commit - (commit % 5);
    journal.release(released);
  }
  expect(statSync(`${path}-commits`).size).toBeLessThan(2_000_000);
});

test('large payloads are written once, and a secret input leaves the tables when its run drops it', async () => {
  const path = fresh();
  const store = await opened(path);
  const queued = run(1, { input: LARGE, secretInput: LARGE });
  const finished = { ...queued, state: 'succeeded', finishedAt: T0, secretInput: undefined, result: LARGE } as const;
  const payloadsInFrame = async (records: object) => {
    const { head } = await write(store, records);
    await flushed(path, head.commit);
    return Math.floor(frames(path).at(-1).body.length / LARGE.length);
  };
  const logSize = () => statSync(`${path}-wal`).size;

  expect(await payloadsInFrame({ newRuns: [queued] })).toBe(2);
  expect(await payloadsInFrame({ changedRuns: [{ ...queued, state: 'running' }] })).toBe(0);
  expect(await payloadsInFrame({ changedRuns: [finished] })).toBe(1);
  const before = logSize();
  expect(await payloadsInFrame({ changedRuns: [{ ...finished, retriedAs: id(2) }] })).toBe(0);
  expect(logSize() - before).toBeLessThan(LARGE.length / 2);
  expect(queryValue(path, 'SELECT group_concat(field) FROM payloads')).toBe('input,result');
  expect(await store.runs([id(1)])).toEqual([{ ...finished, retriedAs: id(2) }]);
});

test('a record that its table would refuse is refused before it is acknowledged', async () => {
  const store = await opened(fresh());
  await write(store, { events: [event(1)] });
  for (const records of [
    { newRuns: [run(1, { actor: undefined })] },
    { changedRuns: [run(1, { finishedAt: T0 + 0.5 })] },
    { events: [event(2, { runId: id(1), detail: {} as never })] },
    { events: [event(1, { runId: id(1) })] },
    { saves: [{ key: id(1), firstStep: 0, steps: [undefined] }] },
  ]) {
    await expect(write(store, records)).rejects.toMatchObject({ reason: 'BAD_RECORD', metadata: { run_id: id(1) } });
  }
  expect((await write(store, { events: [event(2)] })).head.commit).toBe(2);
});

test('a damaged row is a defect of its run, which names no secret and does not hold up retention', async () => {
  const path = fresh();
  const store = await opened(path);
  await write(store, { newRuns: [1, 2].map((n) => run(n, { state: 'failed', finishedAt: T0 })) });
  await flushed(path, 1);
  await store.prune({ kind: 'runs', before: 0 });
  new Sqlite(path).exec(`UPDATE runs SET record = 'swordfish' WHERE id = '${id(1)}'`).close();

  const error = await store.runs([id(1)]).catch((cause) => cause);
  expect(error).toMatchObject({ code: 'internal', reason: 'BAD_RECORD', metadata: { run_id: id(1) } });
  expect(error.message).not.toContain('swordfish');
  expect(await store.runs([id(2)])).toHaveLength(1);
  await store.prune({ kind: 'runs', before: T0 + 1 });
  expect(await store.runs([id(1), id(2)])).toEqual([]);
});
