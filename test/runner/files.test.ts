import { hash } from 'node:crypto';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { createGzip, gunzipSync } from 'node:zlib';
import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { file, z } from '../../src/plugin/index.js';
import { runTask, upload } from '../../src/testing/index.js';
import { cases, createRig } from './rig.js';

const CHUNK = 256 * 1024;
const BODIES = `
  async endless(ctx) {
    let made = 0;
    function* blocks() { for (;;) { made++; yield Buffer.alloc(65_536); } }
    const error = await pipeline(blocks, ctx.files.write('endless')).catch((error) => error);
    return [error.message, made];
  },
  unawaited(ctx) { ctx.files.write('report').end('text'); },
  async first(ctx, { id }) { for await (const part of ctx.files.read(id)) return String(part); },
`;
const rig = createRig({ 'thread.ts': cases('', BODIES, "import { pipeline } from 'node:stream/promises';") });
const { start, result } = rig.runners();
const contents = (run) => Object.fromEntries(run.files.map(({ name, content }) => [name, String(content)]));

beforeAll(() => rig.open());
afterAll(() => rig.close());

test.each([0, 1, CHUNK - 1, CHUNK, CHUNK + 1, 5 * CHUNK + 7])('%i bytes go in and out unchanged', async (size) => {
  const content = Buffer.alloc(size, hash('sha256', String(size), 'buffer').subarray(0, 31));
  const task = {
    input: z.object({ source: file() }),
    async run({ source }, { files }) {
      const [packed, whole] = [files.write('packed'), files.write((await files.stat(source)).name)];
      await pipeline(files.read(source), createGzip(), packed);
      await pipeline(Readable.from([gunzipSync(await buffer(files.read(packed.file)))]), whole);
      return whole.file;
    },
  };
  const run = await runTask(task, { source: upload('data.bin', content) });
  expect(run.result).toMatchObject({ name: 'data.bin', size, sha256: hash('sha256', content) });
  expect(run.files[1].content.equals(content)).toBe(true);
});

test('written files of one content have their own ids and names, while uploads of it share an id', async () => {
  const task = {
    input: z.object({ source: file() }),
    async run({ source }, { files }) {
      const copies = [files.write('a'), files.write('b')];
      for (const copy of copies) await pipeline(files.read(source), copy);
      const ids = [source, ...copies.map((copy) => copy.file.id)];
      return Promise.all(ids.map(async (id) => (await files.stat(id)).name));
    },
  };
  expect(upload('first', 'same')).toBe(upload('last', 'same'));
  expect((await runTask(task, { source: upload('last', 'same') })).result).toEqual(['last', 'a', 'b']);
});

test('a file() field is marked for forms, and takes only an id', async () => {
  const input = z.object({ source: file().describe('The sheet') });
  expect(z.toJSONSchema(input).properties.source).toMatchObject({ type: 'string', format: 'file' });
  await expect(runTask({ input, run() {} }, { source: 'sheet.csv' })).rejects.toThrow('input.source');
  const run = await runTask({ run: (_, ctx) => ctx.files.read('/etc/hostname') });
  expect(run.error.message).toMatch(/not a name or a path/);
});

test('an ended stream is kept even if the run fails, and an open or destroyed one is not', async () => {
  const task = {
    input: z.object({ key: z.string().meta({ secret: true }) }),
    run({ key }, { files }) {
      files.write(`errors-${key}`).end('row 7');
      files.write('open').write('half');
      files.write('destroyed').destroy();
      throw new Error('bad rows');
    },
  };
  const run = await runTask(task, { key: 'hunter2' });
  expect([run.error.message, contents(run)]).toEqual(['bad rows', { 'errors-********': 'row 7' }]);
  expect(run.logs).toMatchObject([{ level: 'warn', message: expect.stringContaining('"open" was dropped') }]);
});

test('a run is not parked while a file is on its way, and a replay replaces it', async () => {
  const write = (ctx) => pipeline(Readable.from([`attempt ${ctx.attempt}`]), createGzip(), ctx.files.write('report'));
  const run = await runTask({ resumable: true, run: (_, ctx) => Promise.all([ctx.wait('night', '8h'), write(ctx)]) });
  expect([run.logs, run.files.map(({ content }) => String(gunzipSync(content)))]).toEqual([[], ['attempt 2']]);
});

test("a writer is held to the store's pace, and hears of its refusal", async () => {
  let calls = 0;
  const fileAbort = vi.fn(() => null);
  const fileWrite = () => (++calls < 20 ? null : Promise.reject(new Error('too large')));
  const [message, blocks] = await result('thread', { do: 'endless' }, { engine: { fileWrite, fileAbort } });
  expect([message, fileAbort.mock.calls]).toEqual(['too large', [[1]]]);
  expect(blocks * 65_536).toBeLessThan(23 * CHUNK);
});

test('a run fails if a stream that it ended cannot be stored', async () => {
  const engine = {
    fileWrite: () => null,
    fileEnd: () => Promise.reject(new Error('disk full')),
    fileAbort: () => null,
  };
  expect(await start('thread', { do: 'unawaited' }, { engine }).ended).toMatchObject({
    kind: 'failed',
    error: { message: 'disk full' },
  });
});

test('a reader that stops early reads little further, and a file that ends short is an error', async () => {
  const id = `twfile_${'0'.repeat(32)}`;
  const part = Buffer.alloc(2 * CHUNK, 'x').toString('base64');
  const fileRead = vi.fn(() => ({ file: { id, size: 2 ** 30 }, data: part }));
  await result('thread', { do: 'first', id }, { engine: { fileRead } });
  expect(fileRead.mock.calls.length).toBeLessThanOrEqual(3);
  const engine = { fileRead: () => ({ file: { id, size: 5 }, data: '' }) };
  expect((await start('thread', { do: 'first', id }, { engine }).ended).error.message).toMatch(/ended at byte 0 of 5/);
});
