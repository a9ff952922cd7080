import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import Database from 'better-sqlite3';
import { parse } from 'csv-parse/sync';
import { MongoClient } from 'mongodb';
import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest';
import { formatLink, verifyTrail } from '../../src/audit/verify.js';
import { createClient } from '../../src/client/index.js';
import { type AuditEvent, type ChainLink, chainHash } from '../../src/model/audit.js';
import { openStoreReader } from '../../src/store/open.js';
import type { StoreReader } from '../../src/store/store.js';
import { PLUGINS } from '../client/plugins.js';
import { type Mongo, startMongo } from '../support/mongo.js';
import { startNode, tempFolder } from '../support/node.js';
import { findTool } from '../support/tools.js';
import { jsonLines, taskwarden } from './taskwarden.js';

const KEY = 'a-key-that-only-the-nodes-hold-0123456789';
const folder = tempFolder({ key: `${KEY}\n` });
const plugins = { 'echo.ts': PLUGINS['echo.ts'] };
const hasMongo = findTool('mongod') !== undefined;
let mongo: Mongo;

type Row = Record<string, unknown>;

/** Write access to a store's own tables, as an administrator of the database has. */
interface Tables {
  row(sequence: number): Promise<Row>;
  /** Stores a row under a number, or with none removes it. */
  put(sequence: number, row?: Row): Promise<unknown>;
  head(): Promise<string>;
  setHead(text: string): Promise<unknown>;
  close(): unknown;
}

function sqliteTables(path: string): Tables {
  const db = new Database(path);
  return {
    row: async (sequence) => db.prepare('SELECT * FROM audit_events WHERE sequence = ?').get(sequence) as Row,
    async put(sequence, row) {
      db.prepare('DELETE FROM audit_events WHERE sequence = ?').run(sequence);
      const names = Object.keys(row ?? {}).map((name) => `@${name}`);
      if (row) db.prepare(`INSERT INTO audit_events VALUES (${names})`).run({ ...row, sequence });
    },
    head: async () => db.prepare('SELECT record FROM head').pluck().get() as string,
    setHead: async (text) => db.prepare('UPDATE head SET record = ?').run(text),
    close: () => db.close(),
  };
}

function mongoTables(url: string): Tables {
  const client = new MongoClient(url);
  const events = client.db().collection<{ _id: number }>('audit_events');
  const journal = client.db().collection('journal');
  const withHead = { copied: { $exists: true } };
  return {
    row: async (_id) => (await events.findOne({ _id })) as Row,
    async put(_id, row) {
      await events.deleteOne({ _id });
      if (row) await events.insertOne({ ...row, _id, sequence: _id } as never);
    },
    head: async () => (await journal.findOne(withHead))?.head,
    setHead: (head) => journal.updateOne(withHead, { $set: { head } }),
    close: () => client.close(),
  };
}

beforeAll(async () => {
  if (hasMongo) mongo = await startMongo();
});

afterAll(async () => {
  await mongo?.stop();
  folder.remove();
});

const STORES = [
  { name: 'SQLite', locate: (name: string) => join(folder.path, `${name}.db`), openTables: sqliteTables },
  { name: 'MongoDB', locate: (name: string) => mongo.url(name), openTables: mongoTables },
];

describe.each(STORES.filter(({ name }) => hasMongo || name !== 'MongoDB'))('on $name', ({ locate, openTables }) => {
  let store: string;
  let tables: Tables;
  let reader: StoreReader;
  let head: ChainLink;
  const undo: (() => Promise<unknown>)[] = [];

  const event = async (sequence: number) =>
    (await reader.events({ after: sequence - 1, limit: 1 })).entries[0] as AuditEvent;
  const link = async (sequence: number) => ({ sequence, hash: (await event(sequence)).hash });
  const fault = async (earlier?: ChainLink) => (await verifyTrail(reader, { key: KEY, earlier })).fault;
  const verify = (args: string[], env?: Record<string, string>) =>
    taskwarden(['audit', 'verify', '--store', store, ...args], { env });

  async function put(sequence: number, row?: Row) {
    const before = await tables.row(sequence);
    undo.push(() => tables.put(sequence, before));
    await tables.put(sequence, row);
  }

  async function patchHead(patch: object) {
    const before = await tables.head();
    undo.push(() => tables.setHead(before));
    await tables.setHead(JSON.stringify({ ...JSON.parse(before), ...patch }));
  }

  beforeAll(async () => {
    store = locate('trail');
    const node = await startNode({ plugins, store, env: { TASKWARDEN_AUDIT_KEY: KEY } });
    const client = createClient({ address: node.address });
    try {
      await Promise.all(Array.from({ length: 350 }, (_, n) => client.run('echo', { n }, { reason: '=1+1' })));
      const env = { TASKWARDEN_SERVER: node.address };
      await taskwarden(['audit', 'export', '--output', 'trail.jsonl'], { env, cwd: folder.path });
      await taskwarden(['audit', 'export', '--output', 'starts.csv', '--action', 'run.start'], {
        env,
        cwd: folder.path,
      });
    } finally {
      client.close();
      await node.kill('SIGTERM');
      await node.stop();
    }
    tables = openTables(store);
    reader = await openStoreReader(store);
    head = (await reader.head()).lastEvent;
  });

  afterEach(async () => {
    for (const step of undo.splice(0).reverse()) await step();
  });

  afterAll(async () => {
    await reader?.close();
    await tables?.close();
  });

  test('exports hold every event, and no live formula', () => {
    const events = jsonLines(readFileSync(join(folder.path, 'trail.jsonl'), 'utf8'));
    expect(events.map(({ sequence }) => sequence - 1)).toEqual([...Array(head.sequence).keys()]);
    expect(events.at(-1)).toMatchObject(head);
    const starts = parse(readFileSync(join(folder.path, 'starts.csv')), { bom: true, columns: true }) as Row[];
    expect(starts.map(({ reason }) => reason)).toEqual(Array(350).fill("'=1+1"));
  });

  test('an intact trail verifies, with its key only', async () => {
    const good = await verify(['--audit-key-file', join(folder.path, 'key'), '--head', formatLink(await link(7))]);
    expect(good).toMatchObject({ code: 0, stdout: `${head.sequence}:${head.hash}\n` });
    expect(await verify([])).toEqual({ code: 1, stdout: '', stderr: expect.stringContaining('none was given') });
    const wrong = await verify(['--json'], { TASKWARDEN_AUDIT_KEY: 'another' });
    expect(JSON.parse(wrong.stdout)).toMatchObject({ intact: false, fault: { kind: 'key', sequence: 1 } });
  });

  test.each([1, 500, 1000, 1001])('finds event %i edited, or removed', async (sequence) => {
    await put(sequence, { ...(await tables.row(sequence)), actor: 'someone-else' });
    await put(1020);
    expect(await fault()).toMatchObject({ kind: 'edited', sequence });
    await put(sequence);
    expect(await fault()).toMatchObject({ kind: 'removed', sequence });
  });

  test.each([11, 40])('finds event 10 swapped with event %i', async (other) => {
    const [a, b] = [await tables.row(10), await tables.row(other)];
    await put(10, b);
    await put(other, a);
    expect(await fault()).toMatchObject({ kind: 'reordered', sequence: 10 });
  });

  test('finds an event inserted, with the later ones renumbered', async () => {
    const sequence = head.sequence - 3;
    for (let at = head.sequence; at >= sequence; at--) await put(at + 1, await tables.row(at));
    await put(sequence, await tables.row(5));
    await patchHead({ lastEvent: { ...head, sequence: head.sequence + 1 } });
    expect(await fault()).toMatchObject({ kind: 'inserted', sequence });
  });

  test('finds an event added before the first, or after the last', async () => {
    await put(head.sequence + 1, await tables.row(5));
    expect(await fault()).toMatchObject({ kind: 'inserted', sequence: head.sequence + 1 });
    await put(0, await tables.row(5));
    expect(await fault()).toMatchObject({ kind: 'inserted', sequence: 1 });
  });

  test('takes sound events past the head for a commit that a node died writing', async () => {
    await patchHead({ lastEvent: await link(head.sequence - 2) });
    expect(await fault()).toBeUndefined();
  });

  test('finds a cut tail, given an earlier head where the stored head was changed to match', async () => {
    await put(head.sequence);
    expect(await fault()).toMatchObject({ kind: 'removed', sequence: head.sequence });
    await patchHead({ lastEvent: await link(head.sequence - 1) });
    expect(await fault()).toBeUndefined();
    expect(await fault(head)).toMatchObject({ kind: 'cut', sequence: head.sequence });
  });

  test('finds a rewrite by one who holds the key, given an earlier head', async () => {
    const { sequence } = head;
    const hash = chainHash((await event(sequence - 1)).hash, { ...(await event(sequence)), actor: 'forger' }, KEY);
    await put(sequence, { ...(await tables.row(sequence)), actor: 'forger', hash });
    expect(await fault()).toMatchObject({ kind: 'edited', sequence });
    await patchHead({ lastEvent: { sequence, hash } });
    expect(await fault()).toBeUndefined();
    expect(await fault(head)).toMatchObject({ kind: 'rewritten', sequence });
  });

  test('finds a cut front that poses as retention', async () => {
    await patchHead({ prunedEvent: await link(3) });
    for (const sequence of [1, 2, 3]) await put(sequence);
    expect(await fault()).toMatchObject({ kind: 'cut', sequence: 3 });
    await patchHead({ prunedEvent: head });
    expect(await fault()).toMatchObject({ kind: 'cut', sequence: head.sequence });
  });

  test('raises no false alarm beside a node that writes and prunes', async () => {
    const node = await startNode({ plugins, store: locate('busy'), args: ['--audit-retention', '1s'] });
    const client = createClient({ address: node.address });
    const live = await openStoreReader(node.store);
    try {
      const first = (await verifyTrail(live)).head;
      for (const starts = new Set<number>(); starts.size < 4; ) {
        const [verdict] = await Promise.all([verifyTrail(live), client.run('echo')]);
        expect(verdict.fault).toBeUndefined();
        starts.add(verdict.from.sequence);
      }
      expect((await verifyTrail(live, { earlier: first })).fault?.kind).toBe('pruned');
      expect((await verifyTrail(live, { key: KEY })).fault?.message).toContain('without a key');
    } finally {
      client.close();
      await live.close();
      await node.stop();
    }
  });
});

test.skipIf(!hasMongo)('finds a MongoDB document that was inserted with an id of its own', async () => {
  const url = mongo.url('trail');
  const client = new MongoClient(url);
  await client
    .db()
    .collection('audit_events')
    .insertOne({ sequence: 5, action: 'run.start' })
    .finally(() => client.close());
  const { stderr } = await taskwarden(['audit', 'verify', '--store', url], { env: { TASKWARDEN_AUDIT_KEY: KEY } });
  expect(stderr).toContain('an event numbered 5 was inserted');
});

test('a store that is not there is neither created nor called tampered with', async () => {
  const store = join(folder.path, 'missing.db');
  expect((await taskwarden(['audit', 'verify', '--store', store])).code).toBe(4);
  expect(existsSync(store)).toBe(false);
});
