import { execFileSync, spawnSync } from 'node:child_process';
import { closeSync, openSync } from 'node:fs';
import { open as openFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { decide, event, id, open, range, run, T0, write } from '../records.js';
import { freshFiles } from './folder.js';
import { blockFlushes, hold, queryValue } from './hold.js';

const fresh = freshFiles();
const TEXT = 'x'.repeat(50_000);
const FULL = { code: 'unavailable', message: expect.stringContaining('its disk is full') };
const SILENT = { code: 'unavailable', message: expect.stringContaining('has not answered') };

/** Runs a command with a disk of 6 MB on a folder. Only that process sees it, and it goes when the process does. */
const onSmallDisk = (folder: string) => [
  'unshare',
  '-rm',
  'sh',
  '-c',
  'mount -t tmpfs -o size=6m none "$0" && exec "$@"',
  folder,
];
const [unshare, ...probe] = onSmallDisk(dirname(fresh()));
const canMount = spawnSync(unshare, [...probe, 'true']).status === 0;

test.skipIf(!canMount).each(['runs', 'events'])(
  'a store whose %s fill its disk starts again, and pruning frees it',
  async (kind) => {
    const path = fresh();
    const node = await hold(path, onSmallDisk(dirname(path)));
    const heavy = (n: number) =>
      kind === 'runs'
        ? { newRuns: [run(n, { state: 'failed', finishedAt: T0, input: TEXT })] }
        : { events: [event(n, { input: TEXT })] };
    let stored = 0;
    const fill = async () => {
      const before = stored;
      let fate = await node.commit(heavy(stored + 1));
      while (fate === true) fate = await node.commit(heavy(++stored + 1));
      expect(fate).toEqual(FULL);
      expect(await node.commit(heavy(stored + 1))).toEqual(FULL);
      return stored - before;
    };

    for (let round = 0; round < 2; round++) {
      expect(await fill()).toBeGreaterThan(40);
      expect(await node.restart()).toBe(true);
      await fill();
      const { entries } = await node.call(kind === 'runs' ? 'listRuns' : 'events', { newestFirst: true, limit: 1 });
      expect(entries).toEqual(Object.values(heavy(stored))[0]);
      if (kind === 'events') {
        const head = { prunedEvent: { sequence: stored, hash: '' } };
        expect(await node.commit({ ...heavy(++stored), head })).toBe(true);
      }
      expect(await node.call('prune', { kind, before: kind === 'runs' ? T0 + 1 : stored })).toBe(false);
    }
  },
);

test.skipIf(process.platform !== 'linux')('is unavailable while its files cannot grow, and loses nothing', async () => {
  const path = fresh();
  const node = await hold(path);
  const allow = (bytes: string) => execFileSync('prlimit', [`--pid=${node.pid}`, `--fsize=${bytes}:`]);
  const heavy = (n: number) => ({ newRuns: [run(n, { input: TEXT + TEXT })], events: [event(n)] });

  allow('1000000');
  let stored = 0;
  for (let refusals = 0; refusals < 3; ) {
    const fate = await node.commit(heavy(stored + 1));
    expect([true, 'unavailable']).toContain(fate.code ?? fate);
    if (fate === true) stored++;
    else refusals++;
    expect(stored).toBeLessThan(50);
  }
  allow('unlimited');
  expect(await node.commit(heavy(++stored))).toBe(true);
  await node.kill();

  const store = await open(path);
  expect((await store.head()).commit).toBe(stored);
  expect(await store.runs(range(60).map(id))).toHaveLength(stored);
  expect((await store.events({ newestFirst: true, limit: 1 })).entries).toEqual([event(stored)]);
  await store.close();
});

test('commits wait and then fail when the tables fall far behind, while reads go on', async () => {
  const path = fresh();
  const store = await open(path);
  onTestFinished(() => store.close());
  const unblock = blockFlushes(path);
  const heavy = (n: number) => write(store, { newRuns: [run(n, { input: TEXT.repeat(20) })] });
  let stored = 0;
  const fill = async () => {
    for (; stored < 30; stored++) await heavy(stored);
  };
  await expect(fill()).rejects.toMatchObject({ code: 'unavailable' });
  expect(stored).toBeLessThan(20);
  expect(await store.runs(range(30).map(id))).toHaveLength(stored);

  unblock();
  await heavy(stored++);
  await expect.poll(() => queryValue(path, 'SELECT count(*) FROM runs')).toBe(stored);
});

/** Lets the store's deadline pass at once. The clock is real again before anything can set another timer. */
async function expire<T>(call: () => Promise<T>): Promise<T> {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  const result = call();
  result.catch(() => {});
  await vi.advanceTimersByTimeAsync(60_000);
  vi.useRealTimers();
  return result;
}

test('a write that hangs fails at its deadline, and counts if it lands later', async () => {
  const path = fresh();
  const store = await open(path);
  onTestFinished(() => store.close());
  await write(store, { newRuns: [run(1)] });
  // Pruning waits for the flush, whose own deadline must not pass with the commit's.
  await store.prune({ kind: 'runs', before: 0 });
  // The reader's thread needs the thread pool to load its code.
  expect(await store.runs([id(1)])).toEqual([run(1)]);
  const commit = await decide(store, { newRuns: [run(2)] });

  // Opening a pipe blocks until it has a writer, so these occupy every thread that could write the journal.
  const pipe = `${path}.pipe`;
  execFileSync('mkfifo', [pipe]);
  const blocked = range(Number(process.env.UV_THREADPOOL_SIZE ?? 4)).map(() => openFile(pipe, 'r'));
  await expect(expire(() => store.commit(commit))).rejects.toMatchObject(SILENT);
  await expect(expire(() => store.begin())).rejects.toMatchObject(SILENT);
  expect(await store.runs([id(1), id(2)])).toEqual([run(1)]);

  const writer = openSync(pipe, 'r+');
  for (const file of await Promise.all(blocked)) await file.close();
  closeSync(writer);
  expect((await store.begin()).head).toEqual(commit.head);
  expect(await store.runs([id(2)])).toEqual([run(2)]);
});

test('calls to a thread that hangs fail at the deadline, then at once, and work again when it answers', async () => {
  const path = fresh();
  const store = await open(path);
  onTestFinished(() => store.close());
  const unblock = blockFlushes(path);
  const report = () => store.report({ node: 'n1', serial: 1, logs: [], statuses: [] });
  await expect(expire(report)).rejects.toMatchObject(SILENT);
  await expect(report()).rejects.toMatchObject(SILENT);
  unblock();
  await expect.poll(() => report().then(() => true)).toBe(true);
});
