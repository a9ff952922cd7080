import Sqlite from 'better-sqlite3';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { TABLES } from '../../../dist/store/sqlite/rows.js';
import { decide, event, id, open, pruneAll, range, run, T0, write } from '../records.js';
import { freshFiles } from './folder.js';

const fresh = freshFiles();
const NOTHING = { newRuns: [], changedRuns: [], events: [], items: [] };

async function opened(path = fresh()) {
  const store = await open(path);
  onTestFinished(() => store.close());
  return store;
}

const sequences = async (store) => (await store.events({ limit: 100 })).entries.map(({ sequence }) => sequence);

function contents(path) {
  const db = new Sqlite(path, { readonly: true });
  const tables = Object.keys(TABLES).map((table) => [table, db.prepare(`SELECT * FROM ${table} ORDER BY 1, 2`).all()]);
  db.close();
  return Object.fromEntries(tables);
}

test('a commit stores the same, however much of it was staged', async () => {
  const [plainPath, stagedPath] = [fresh(), fresh()];
  const [plain, staged] = [await opened(plainPath), await opened(stagedPath)];
  const step = fc.record({ key: fc.nat(5), stage: fc.boolean(), send: fc.boolean() });
  let sequence = 0;
  let base = 0;
  const same = async (steps) => {
    base += 10;
    const [runs, items, events] = [new Map(), new Map(), []];
    let stage = structuredClone(NOTHING);
    for (const [turn, { key, stage: isStaged, send }] of steps.entries()) {
      runs.set(key, run(base + key, { attempt: turn, batchKey: `key ${base + key}` }));
      items.set(key, { batchId: id(base), index: key, runId: id(turn) });
      events.push(event(++sequence, { task: 'report', runId: id(base + key) }));
      stage.events.push(events.at(-1));
      if (isStaged) stage.newRuns.push(runs.get(key));
      if (isStaged) stage.items.push(items.get(key));
      if (!send) continue;
      staged.stage(stage);
      stage = structuredClone(NOTHING);
    }
    const records = { newRuns: [...runs.values()], items: [...items.values()], events };
    await Promise.all([write(plain, records), write(staged, records)]);
    expect(contents(stagedPath)).toEqual(contents(plainPath));
  };
  await fc.assert(fc.asyncProperty(fc.array(step, { maxLength: 20 }), same), { seed: 1, numRuns: 40 });
  expect(contents(stagedPath).audit_events).toHaveLength(sequence);
});

test('no read sees a stage, and a turn that is given up leaves nothing of it', async () => {
  const store = await opened();
  await write(store, { newRuns: [run(1, { state: 'failed', finishedAt: T0 })] });
  store.stage({ ...NOTHING, newRuns: [run(2)], events: [event(1), event(2)] });
  // The writer answers in order, so it has written the stage by the time it puts this off.
  expect(await store.prune({ kind: 'runs', before: T0 + 10 })).toBe(true);
  expect(await store.runs([id(1), id(2)])).toMatchObject([{ id: id(1) }]);
  expect(await sequences(store)).toEqual([]);

  store.release();
  await write(store, { events: [event(1, { detail: 'decided again' })] });
  expect((await store.events({ limit: 5 })).entries).toMatchObject([{ detail: 'decided again' }]);
  await pruneAll(store, 'runs', T0 + 10);
  expect(await store.runs([id(1), id(2)])).toEqual([]);
});

test('a stage that cannot be written fails its whole commit, and only that one', async () => {
  const store = await opened();
  await write(store, { events: [event(1)] });
  const records = { ...NOTHING, newRuns: [run(1)], events: [event(1), event(2)] };
  store.stage({ ...records, events: [event(1)] });
  await expect(store.commit(await decide(store, records))).rejects.toMatchObject({ code: 'unavailable' });
  expect(await store.runs([id(1)])).toEqual([]);
  expect((await write(store, { events: [event(2)] })).head.commit).toBe(2);
  expect(await sequences(store)).toEqual([1, 2]);
});

test('a staged commit that does not follow the head writes nothing', async () => {
  const store = await opened();
  const records = { ...NOTHING, newRuns: [run(1)], events: [event(1)] };
  const late = await decide(store, records);
  await write(store);
  store.stage(records);
  expect(await store.commit(late)).toBe(false);
  await write(store, { newRuns: range(3, 2).map((n) => run(n)) });
  expect(await store.runs(range(5).map(id))).toHaveLength(3);
  expect(await sequences(store)).toEqual([]);
});

test('closing drops what is staged', async () => {
  const path = fresh();
  const store = await open(path);
  store.stage({ ...NOTHING, events: [event(1)] });
  await store.close();
  expect(await sequences(await opened(path))).toEqual([]);
});
