import { copyFileSync } from 'node:fs';
import { join } from 'node:path';
import Sqlite from 'better-sqlite3';
import { pino } from 'pino';
import { beforeAll, expect, test } from 'vitest';
import { verifyTrail } from '../../../dist/audit/verify.js';
import { serialOf } from '../../../dist/model/ids.js';
import { openStore, openStoreReader } from '../../../dist/store/open.js';
import { FORMAT_VERSION } from '../../../dist/store/store.js';
import { restore } from '../../formats/fixture.js';
import { id, open, pruneAll, range, run, T0 } from '../records.js';
import { freshFiles } from './folder.js';
import { queryValue } from './hold.js';

const fresh = freshFiles();
const LARGE = JSON.stringify('x'.repeat(1_000_000));
const FINISHED = { state: 'failed', finishedAt: T0 + 100 } as const;
/** Together they need several transactions. */
const HEAVY = range(5, 10).map((n) => run(n, { ...FINISHED, input: LARGE, secretInput: '{}', result: LARGE }));
const ORPHAN = run(3, { ...FINISHED, batchId: id(0) });

/** A store that format 1 wrote, with more runs of that format. */
const original = fresh();
beforeAll(async () => {
  await restore(join(import.meta.dirname, '../../formats/1/sqlite.gz'), original);
  const db = new Sqlite(original);
  const insert =
    db.prepare(`INSERT INTO runs (serial, id, task, state, actor, batch_id, revision, rank, lane, finished_at, record)
    VALUES (?, ?, 'report', ?, 'on-call', ?, 1, ?, ?, ?, ?)`);
  const saved = { checkpoint: '{"at":2}', steps: '[["a"],["b",{"n":1}]]' };
  for (const old of [{ ...run(1), lane: 'report', saved, dueAt: T0, successor: id(4) }, run(2), ORPHAN, ...HEAVY]) {
    const text = old.id === id(2) ? '{"cut' : JSON.stringify(old);
    insert.run(serialOf(old.id), old.id, old.state, old.batchId, old.rank, old.lane, old.finishedAt, text);
  }
  const schedule = { timing: '60000', scheduledThrough: T0, scheduledRun: id(1), unservedSince: T0 };
  db.prepare('UPDATE tasks SET record = json_patch(record, ?)').run(JSON.stringify(schedule));
  db.close();
});

function copy(): string {
  const path = fresh();
  copyFileSync(original, path);
  return path;
}

function contents(path: string) {
  const db = new Sqlite(path, { readonly: true });
  const schema = db.prepare('SELECT type, name, sql FROM sqlite_schema ORDER BY name').all();
  const rows = schema
    .filter(({ type }) => type === 'table')
    .map(({ name }) => db.prepare(`SELECT * FROM ${name}`).all());
  db.close();
  return { schema, rows };
}

test('converts every part of a run, and leaves a damaged one to be reported', async () => {
  const path = copy();
  const store = await open(path);
  const converted = run(1, {
    readyQueue: 'report',
    savedKey: id(1),
    savedSteps: 2,
    dueAt: T0,
    notBefore: T0,
    successors: [id(4)],
  });
  expect((await store.readyQueue('report', 5)).entries).toStrictEqual([converted]);
  expect(await store.saved(id(1))).toEqual({ checkpoint: '{"at":2}', steps: ['["a"]', '["b",{"n":1}]'] });
  expect(await store.runs([ORPHAN, ...HEAVY].map((one) => one.id))).toEqual([ORPHAN, ...HEAVY]);
  expect(queryValue(path, 'SELECT max(length(record)) FROM runs')).toBeLessThan(2000);
  await expect(store.runs([id(2)])).rejects.toMatchObject({ reason: 'BAD_RECORD' });

  const [task] = await store.tasks();
  const [unfinished] = (await store.listBatches({ state: 'running', limit: 1 })).entries;
  expect(task.pendingItems).toBe(unfinished.total - unfinished.expanded);
  expect(task.schedules).toEqual({ 60000: { through: T0, runId: id(1) } });
  expect(task).not.toHaveProperty('unservedSince');

  await pruneAll(store, 'batches', FINISHED.finishedAt);
  expect(await store.runs([ORPHAN.id])).toHaveLength(1);
  await pruneAll(store, 'batches', FINISHED.finishedAt + 1);
  expect(await store.runs([ORPHAN.id])).toEqual([]);
  await store.close();
});

test('gives the same store however often it is stopped, and the trail verifies at every point', async () => {
  const [straight, stopped, empty] = [copy(), copy(), fresh()];
  for (const path of [straight, empty]) await (await open(path)).close();

  let stops = -1;
  for (let store: Awaited<ReturnType<typeof open>> | undefined; !store; stops++) {
    const reader = await openStoreReader(stopped);
    const { fault, head } = await verifyTrail(reader);
    await reader.close();
    expect([fault, head.sequence > 0]).toEqual([undefined, true]);

    // With this signal, each start makes one transaction.
    store = await openStore(stopped, { logger: pino({ level: 'silent' }), signal: AbortSignal.abort() }).catch(
      (error) => {
        expect(error.message).toContain('The next start goes on from there');
        return undefined;
      },
    );
    await store?.close();
    expect(queryValue(stopped, 'PRAGMA user_version')).toBe(FORMAT_VERSION);
  }
  expect(stops).toBeGreaterThan(6);
  expect(contents(stopped)).toEqual(contents(straight));
  expect(contents(stopped).schema).toEqual(contents(empty).schema);
});
