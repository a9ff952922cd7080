import { execFileSync, fork, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import Sqlite from 'better-sqlite3';
import { expect, onTestFinished, test } from 'vitest';
import { openStoreReader } from '../../../dist/store/open.js';
import { FORMAT_VERSION } from '../../../dist/store/store.js';
import { event, id, open, range, run, write } from '../records.js';
import { freshFiles } from './folder.js';

const fresh = freshFiles();

async function hold(path: string) {
  const child = fork(join(import.meta.dirname, 'holder.js'), [path], { execArgv: [] });
  const exited = once(child, 'exit');
  const kill = () => child.kill('SIGKILL') && exited;
  onTestFinished(async () => void (await kill()));
  await once(child, 'message');
  const commit = async (records: object) => child.send(records) && (await once(child, 'message'))[0];
  return { pid: child.pid, commit, kill };
}

test('makes its folder, and files that only their owner can read', async () => {
  const path = join(dirname(fresh()), 'a', 'b', 'store.db');
  const store = await open(path);
  await write(store);
  const modes = readdirSync(dirname(path)).map((name) => [name, statSync(join(dirname(path), name)).mode & 0o777]);
  expect(modes.sort()).toEqual(['', '-lock', '-shm', '-wal'].map((suffix) => [`store.db${suffix}`, 0o600]));
  expect(store).toMatchObject({ exclusive: true, description: path });
  await store.close();
  expect(existsSync(`${path}-wal`)).toBe(false);
});

test('refuses a second node under any name, until the first is killed', async () => {
  const path = fresh();
  const link = fresh();
  symlinkSync(path, link);
  const first = await hold(link);
  expect(await first.commit({ newRuns: [run(1)] })).toBe(true);
  for (const name of [path, link]) await expect(open(name)).rejects.toThrow(/^Cannot open .* another node is using it/);

  const reader = await openStoreReader(path);
  expect(await first.commit({ newRuns: [run(2)] })).toBe(true);
  expect((await reader.head()).commit).toBe(2);
  await reader.close();

  await first.kill();
  const second = await open(path);
  expect(await second.runs([id(1), id(2)])).toHaveLength(2);
  // A refusal in the same process must not undo the lock, as closing any descriptor of its file would.
  await expect(open(path)).rejects.toThrow('another node');
  const third = spawnSync(process.execPath, [join(import.meta.dirname, 'holder.js'), path], { encoding: 'utf8' });
  expect(third.stderr).toContain('another node is using it');
  await second.close();
});

test.each([
  ['text', (path) => writeFileSync(path, 'id,name\n1,report\n'), 'not a database'],
  ['one byte', (path) => writeFileSync(path, '\n'), 'not a database'],
  ["another program's database", (path) => new Sqlite(path).exec('CREATE TABLE runs (a)').close(), "another program's"],
  [
    'a later format',
    async (path) => {
      await (await open(path)).close();
      new Sqlite(path).exec(`PRAGMA user_version = ${FORMAT_VERSION + 1}`).close();
    },
    `it has format ${FORMAT_VERSION + 1}`,
  ],
])('refuses a file that holds %s, and leaves it as it was', async (_, make, message) => {
  const path = fresh();
  await make(path);
  const before = readFileSync(path);
  await expect(open(path)).rejects.toThrow(message);
  await expect(openStoreReader(path)).rejects.toThrow(message);
  expect(readFileSync(path).equals(before)).toBe(true);
});

test('refuses what is not a file, and a reader creates none', async () => {
  const path = fresh();
  await expect(open(dirname(path))).rejects.toThrow('it is not a file');
  await expect(open(':memory:')).rejects.toThrow('Give the path of a file');
  await expect(openStoreReader(path)).rejects.toThrow('there is no such file');
  expect(readdirSync(dirname(path))).toEqual([]);
});

test.skipIf(process.platform !== 'linux')('is unavailable while its files cannot grow, and loses nothing', async () => {
  const path = fresh();
  const node = await hold(path);
  const allow = (bytes: string) => execFileSync('prlimit', [`--pid=${node.pid}`, `--fsize=${bytes}:`]);
  const heavy = (n: number) => ({ newRuns: [run(n, { input: 'x'.repeat(100_000) })], events: [event(n)] });

  allow('1000000');
  let stored = 0;
  for (let refusals = 0; refusals < 3; ) {
    const fate = await node.commit(heavy(stored + 1));
    expect([true, 'unavailable']).toContain(fate);
    if (fate === true) stored++;
    else refusals++;
    expect(stored).toBeLessThan(30);
  }
  allow('unlimited');
  expect(await node.commit(heavy(++stored))).toBe(true);
  await node.kill();

  const store = await open(path);
  expect((await store.head()).commit).toBe(stored);
  expect(await store.runs(range(40).map(id))).toHaveLength(stored);
  expect((await store.events({ newestFirst: true, limit: 1 })).entries).toEqual([event(stored)]);
  await store.close();
});

test("the manual's queries and backup work beside a running node", async () => {
  const path = fresh();
  const store = await open(path);
  const finished = { task: 'csv-report', state: 'failed', runId: id(1), at: Date.now() } as const;
  await write(store, {
    newRuns: [run(1, { state: 'failed', error: { name: 'Error', message: 'no' } })],
    events: [event(1, finished)],
  });

  const manual = readFileSync(join(import.meta.dirname, '../../../docs/storage.md'), 'utf8');
  const queries = [...manual.matchAll(/```sql\n(.*?)```/gs)].flatMap(([, block]) =>
    block.split(/;\n/).filter((sql) => sql.trim()),
  );
  expect(queries.length).toBeGreaterThan(1);
  const db = new Sqlite(path, { readonly: true });
  for (const sql of queries) expect(db.prepare(sql).all(), sql).toHaveLength(1);

  const copy = fresh();
  db.prepare('VACUUM INTO ?').run(copy);
  db.close();
  await write(store, { newRuns: [run(2)] });
  await store.close();
  const restored = await open(copy);
  expect((await restored.listRuns({ states: ['failed', 'queued'], limit: 5 })).entries).toMatchObject([{ id: id(1) }]);
  expect((await write(restored)).head.commit).toBe(2);
  await restored.close();
});
