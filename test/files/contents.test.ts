import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { GridFSBucket, MongoClient } from 'mongodb';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { CHUNK_BYTES } from '../../dist/store/files.js';
import { open, range } from '../store/records.js';
import { startMongo } from '../support/mongo.js';
import { tempFolder } from '../support/node.js';

describe.each(['SQLite', 'MongoDB'])('file contents on %s', (kind) => {
  let place = null;
  let location = '';
  let store = null;
  beforeAll(async () => {
    place = kind === 'SQLite' ? tempFolder() : await startMongo({ members: 0 });
    location = place.url?.() ?? join(place.path, 'store.db');
    store = await open(location);
  });
  afterAll(async () => {
    await store.close();
    await (place.remove ?? place.stop)();
  });
  const removeAll = async (id: string): Promise<number> =>
    (await store.files.remove(id)) ? 1 + (await removeAll(id)) : 1;

  test('are unconfirmed, then finished, then found by their time, and each step may be repeated', async () => {
    const { files } = store;
    const bytes = randomBytes(CHUNK_BYTES + 3);
    const reused = Buffer.alloc(CHUNK_BYTES);
    for (const _ of range(2)) {
      await files.create({ id: 'a', node: 'n1' });
      for (const index of range(2)) {
        await files.writeChunk('a', index, reused.subarray(0, bytes.copy(reused, 0, index * CHUNK_BYTES)));
      }
    }
    expect([await files.unconfirmed(), await files.exists('a')]).toEqual([[{ id: 'a', node: 'n1' }], false]);
    for (const _ of range(2)) await files.finish('a', { name: '$a\0.b', size: bytes.length });
    expect([await files.olderThan(1e15, 5), await files.exists('a')]).toEqual([[], true]);
    await files.confirm('a', 1000.5);
    expect(await files.unconfirmed()).toEqual([]);
    expect([await files.olderThan(1000.5, 5), await files.olderThan(1001, 5)]).toEqual([[], ['a']]);

    expect(Buffer.concat([await files.readChunk('a', 0), await files.readChunk('a', 1)]).equals(bytes)).toBe(true);
    expect(await files.readChunk('a', 2)).toBeUndefined();
    if (kind === 'MongoDB') {
      const client = await MongoClient.connect(location);
      onTestFinished(() => client.close());
      expect(
        (
          await buffer(new GridFSBucket(client.db(), { bucketName: 'task_files' }).openDownloadStream('a' as never))
        ).equals(bytes),
      ).toBe(true);
    }
    await removeAll('a');
    await files.confirm('a', 1);
    expect([await files.exists('a'), await files.olderThan(1e15, 5)]).toEqual([false, []]);
  });

  test('are removed in bounded steps, can be found until the last, and take no other with them', async () => {
    const { files } = store;
    for (const id of ['b', 'c']) {
      await files.create({ id, node: 'n1' });
      await Promise.all(range(40).map((index) => files.writeChunk(id, index, Buffer.from(`${id}${index}`))));
    }
    expect(await files.remove('b')).toBe(true);
    expect(await files.unconfirmed()).toHaveLength(2);
    await removeAll('b');
    expect(await files.unconfirmed()).toEqual([{ id: 'c', node: 'n1' }]);
    const texts = (id: string) =>
      Promise.all(range(40).map(async (index) => Buffer.from((await files.readChunk(id, index)) ?? []).toString()));
    expect(await texts('b')).toEqual(range(40).map(() => ''));
    expect(await texts('c')).toEqual(range(40).map((index) => `c${index}`));
  });
});
