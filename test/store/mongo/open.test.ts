import { MongoClient } from 'mongodb';
import { pino } from 'pino';
import { describe, expect, onTestFinished, test } from 'vitest';
import { idleTask } from '../../../dist/model/task.js';
import { Connection } from '../../../dist/store/mongo/connection.js';
import { parseUrl } from '../../../dist/store/mongo/url.js';
import { openStoreReader } from '../../../dist/store/open.js';
import { FORMAT_VERSION } from '../../../dist/store/store.js';
import { Mongod } from '../../support/mongod.js';
import { findTool } from '../../support/tools.js';
import { decide, open, run, write } from '../records.js';
import { useServer } from './server.js';

const refusal = (url: string) =>
  open(url).then(
    () => expect.unreachable(),
    (error: Error) => error,
  );

test.each([
  'mongodb://admin:hunter2@',
  'mongodb://admin:hunter2',
  'mongodb://admin:hun@ter2@127.0.0.1/db',
  'mongodb://admin:1/hunter2@127.0.0.1/db',
  'mongodb://admin:1?hunter2=1@127.0.0.1/db',
  'mongodb://admin:hunter2%@127.0.0.1/db',
  'mongodb://admin:hunter2@127.0.0.1:port/db',
  'mongodb://admin:hunter2@127.0.0.1/db?nonsense=1',
  'mongodb+srv://admin:hunter2@127.0.0.1:1/db',
  'mongodb:/admin:hunter2@127.0.0.1/db',
  'mongo://admin:hunter2@127.0.0.1/db',
  'admin:hunter2@127.0.0.1/db',
])('%s is refused in one line, without its password', async (url) => {
  const error = await refusal(url);
  expect(error.message).toMatch(/^Cannot open the store at that (MongoDB )?URL: .+$/);
  expect(`${error.stack} ${error.cause}`).not.toContain('ter2');
});

describe('timeouts in a URL', () => {
  const connection = (query: string) => new Connection(parseUrl(`mongodb://127.0.0.1/db?${query}`));

  test.each(['serverSelectionTimeoutMS', 'connectTimeoutMS', 'waitQueueTimeoutMS', 'socketTimeoutMS'] as const)(
    '%s reaches the driver, and no deadline cuts it short',
    (name) => {
      for (const ms of [700, 20_000]) {
        const { db, target } = connection(`${name.toLowerCase()}=${ms}`);
        expect(db.client.options[name]).toBe(ms);
        expect(target.deadlineMs).toBeGreaterThan(ms);
      }
    },
  );

  test('the limit on a write keeps the majority', () => {
    expect(connection('w=1&wtimeoutMS=900').db.writeConcern).toMatchObject({ w: 'majority', wtimeoutMS: 900 });
  });

  test('timeoutMS is the deadline of a call', async () => {
    await expect(connection('timeoutMS=10').bounded(new Promise(() => {}))).rejects.toThrow('within 0.01 s');
  });

  test.each(['timeoutMS=0', 'socketTimeoutMS=5s', 'connectTimeoutMS=-1', 'wtimeoutMS=9999999999'])(
    '%s is refused',
    (query) => {
      expect(() => connection(query)).toThrow(query.split('=')[0]);
    },
  );
});

describe.skipIf(!findTool('mongod'))('opening', () => {
  const database = useServer({});

  test.concurrent.for(['cut', 'blackHole', 'login'] as const)(
    'fails in one line without the password: %s',
    async (fault) => {
      const link = database().mongo.link();
      if (fault !== 'login') link.fail(fault);
      const { message } = await refusal(link.url('jobs').replace('://', '://admin:hunter2@'));
      expect(message).toMatch(/^Cannot open the store mongodb:\/\/127\.0\.0\.1:\d+\/jobs: .+$/);
      expect(message).not.toContain('hunter2');
    },
  );

  test('uses the database taskwarden by default, and names the weaker options that it ignores', async () => {
    const { mongo } = database();
    const warnings: unknown[] = [];
    const logger = pino({ level: 'warn' }, { write: (line) => warnings.push(JSON.parse(line).options) });
    const store = await open(
      `${mongo.url('')}?readPreference=secondary&maxStalenessSeconds=90&w=0&journal=true`,
      logger,
    );
    expect(warnings).toEqual([['readPreference', 'maxStalenessSeconds', 'w']]);
    expect(store).toMatchObject({ exclusive: false, description: mongo.url('taskwarden') });
    expect((await write(store)).head.commit).toBe(1);
    await store.close();
  });

  test.each(['journal', 'tasks'])(
    "refuses a database with someone else's collection %s, and leaves it alone",
    async (name) => {
      const { db, url } = database();
      await db.collection(name).insertOne({ a: 1 });
      await expect(open(url)).rejects.toThrow(`it holds other data (the collection "${name}")`);
      expect(await db.listCollections().toArray()).toMatchObject([{ name }]);
      expect(await db.collection(name).countDocuments()).toBe(1);
    },
  );

  test('shares a database with collections of other names', async () => {
    const { db, node } = database();
    await db.collection('users').insertOne({ a: 1 });
    const { store } = await node();
    await write(store);
    expect([(await store.head()).commit, await db.collection('users').countDocuments()]).toEqual([1, 1]);
  });

  test('a reader creates nothing', async () => {
    const { db, url } = database();
    await expect(openStoreReader(url)).rejects.toThrow('it is empty');
    expect(await db.listCollections().toArray()).toEqual([]);
  });

  test('refuses a later format, also once it is running', async () => {
    const { db, url, node } = database();
    const { store } = await node();
    await db.collection('journal').updateOne({ _id: 'taskwarden' }, { $inc: { format: 1 } });
    for (const attempt of [() => open(url), () => openStoreReader(url), () => store.begin()]) {
      await expect(attempt()).rejects.toThrow(`it has format ${FORMAT_VERSION + 1}`);
    }
  });

  test('refuses a restored dump whose journal is older than its records', async () => {
    const { db, url, node } = database();
    const { store } = await node();
    await write(store);
    const dumped = await db.collection('journal').find().toArray();
    await write(store, { tasks: [idleTask('report')] });
    await db.collection('journal').deleteMany();
    await db.collection('journal').insertMany(dumped);
    await expect(open(url)).rejects.toThrow('its records are newer than its journal');
    await expect(store.begin()).rejects.toThrow('its journal has gone back');
  });
});

test.skipIf(!findTool('mongod'))(
  'readWrite is enough, read serves a reader, and a refusal quotes no input',
  async () => {
    const server = new Mongod(['--auth']);
    onTestFinished(() => server.remove());
    await server.start();
    const url = (user: string) => `mongodb://${user}:p%40ss@127.0.0.1:${server.port}`;
    await server.command({ createUser: 'root', pwd: 'p@ss', roles: ['root'] });
    const root = new MongoClient(url('root'));
    onTestFinished(() => root.close());
    const only = (role: string) => [{ role, db: 'taskwarden' }];
    await root.db('admin').command({ createUser: 'node', pwd: 'p@ss', roles: only('readWrite') });

    const store = await open(url('node'));
    onTestFinished(() => store.close());
    await write(store, { newRuns: [run(1)] });
    const commit = await decide(store, { newRuns: [run(2, { secretInput: 'hunter2' })] });
    await root.db('admin').command({ updateUser: 'node', roles: only('read') });
    await expect(store.commit(commit)).rejects.toThrow('The store is unavailable (not authorized on taskwarden).');

    const reader = await openStoreReader(url('node'));
    onTestFinished(() => reader.close());
    expect((await reader.listRuns({ limit: 5 })).entries).toEqual([run(1)]);
  },
);
