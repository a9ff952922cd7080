import { execFileSync, spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import Sqlite from 'better-sqlite3';
import { expect, onTestFinished, test } from 'vitest';
import { event, id, open, run, write } from '../records.js';
import { freshFiles } from './folder.js';
import { blockFlushes, hold, queryValue } from './hold.js';

const fresh = freshFiles();
const manual = readFileSync(join(import.meta.dirname, '../../../docs/storage.md'), 'utf8');
const blocks = (language: string) =>
  [...manual.matchAll(new RegExp(`\`\`\`${language}\n(.*?)\`\`\``, 'gs'))].map(([, text]) => text);

test('the queries work beside a running node', async () => {
  const path = fresh();
  const store = await open(path);
  onTestFinished(() => store.close());
  await write(store, {
    newRuns: [
      run(1, { state: 'failed', error: { name: 'Error', message: 'no' }, input: JSON.stringify('x'.repeat(2000)) }),
    ],
    events: [event(1, { task: 'csv-report', state: 'failed', runId: id(1), at: Date.now() })],
  });
  await expect.poll(() => queryValue(path, 'SELECT number FROM head')).toBe(1);

  const queries = blocks('sql').flatMap((block) => block.split(/;\n/).filter((sql) => sql.trim()));
  expect(queries.length).toBeGreaterThan(1);
  const db = new Sqlite(path, { readonly: true });
  for (const sql of queries) expect(db.prepare(sql).all(), sql).toHaveLength(1);
  db.close();
});

test.skipIf(spawnSync('sqlite3', ['-version']).status !== 0)(
  'a backup holds every acknowledged commit, and no later one',
  async () => {
    const [backUp, restore] = blocks('sh').filter((block) => block.includes('backup.db'));
    const cwd = dirname(fresh());
    const path = join(cwd, '.taskwarden', 'taskwarden.db');
    const shell = (script: string) => execFileSync('sh', ['-ec', script], { cwd });
    const node = await hold(path);
    await node.commit({ newRuns: [run(1)] });
    await expect.poll(() => queryValue(path, 'SELECT number FROM head')).toBe(1);
    const unblock = blockFlushes(path);
    await node.commit({ newRuns: [run(2)] });
    shell(backUp);
    unblock();
    await node.commit({ newRuns: [run(3)] });
    await node.kill();

    const restoredRuns = async () => {
      shell(restore);
      const store = await open(path);
      const { entries } = await store.listRuns({ limit: 5 });
      await store.close();
      return entries;
    };
    expect(await restoredRuns()).toEqual([run(2), run(1)]);
    // A stopped node has no journal.
    shell(`rm backup.db*; ${backUp}`);
    expect(await restoredRuns()).toEqual([run(2), run(1)]);
  },
);
