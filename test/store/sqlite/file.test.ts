import { spawnSync } from 'node:child_process';
import { readdirSync, readFileSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import Sqlite from 'better-sqlite3';
import { expect, test } from 'vitest';
import { openStoreReader } from '../../../dist/store/open.js';
import { FORMAT_VERSION } from '../../../dist/store/store.js';
import { id, open, run, write } from '../records.js';
import { freshFiles } from './folder.js';
import { HOLDER, hold } from './hold.js';

const fresh = freshFiles();

test('makes its folder, and files that only their owner can read', async () => {
  const path = join(dirname(fresh()), 'a', 'b', 'store.db');
  const store = await open(path);
  await write(store);
  const modes = readdirSync(dirname(path)).map((name) => [name, statSync(join(dirname(path), name)).mode & 0o777]);
  expect(modes.sort()).toEqual(['', '-commits', '-lock', '-shm', '-wal'].map((suffix) => [`store.db${suffix}`, 0o600]));
  expect(store).toMatchObject({ exclusive: true, description: path });
  await store.close();
  expect(readdirSync(dirname(path)).sort()).toEqual(['store.db', 'store.db-lock']);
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
  const third = spawnSync(process.execPath, [HOLDER, path], { encoding: 'utf8' });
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
