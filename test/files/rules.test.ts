import { hash, randomBytes } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import { buffer } from 'node:stream/consumers';
import { describe, expect, test } from 'vitest';
import { DEFAULT_LIMITS } from '../../dist/model/limits.js';
import { unavailable } from '../../dist/store/failures.js';
import { CHUNK_BYTES } from '../../dist/store/files.js';
import { as, cluster, fields, MINUTE, SECOND, single } from '../engine/rig.js';
import { queryValue } from '../store/sqlite/hold.js';

const BYTES = randomBytes(2 * CHUNK_BYTES + 7);
const RETENTION = { retentionMs: MINUTE };
const NO_FILE = { code: 'not_found', reason: 'FILE_NOT_FOUND' };

async function* parts(bytes: Buffer | string, length = 100_000) {
  const all = Buffer.from(bytes);
  for (let at = 0; at < all.length; at += length) yield all.subarray(at, at + length);
}

const upload = (node, bytes, rest = {}) =>
  node.engine.uploadFile(as('operator'), { task: 'job', name: 'a.csv', content: parts(bytes), ...rest });
const download = async (node, { id }, offset = 0) => buffer((await node.engine.openFile(id)).content(offset));
const exists = (node, { id }) => node.engine.openFile(id).then(Boolean, () => false);
/** The numbers of contents and chunks in the store. */
const stored = ({ path }) =>
  ['file_contents', 'file_chunks'].map((table) => queryValue(path, `SELECT count(*) FROM ${table}`));

let lastHandle = 0;
async function write(attempt, name: string, bytes: Buffer | string, { end = true } = {}) {
  const handle = ++lastHandle;
  for await (const part of parts(bytes, 300_000))
    await attempt.call('fileWrite', handle, name, part.toString('base64'));
  return end ? attempt.call('fileEnd', handle, name) : handle;
}

describe('an upload', () => {
  test.each([0, 1, CHUNK_BYTES, BYTES.length])(
    'of %i bytes comes back from any offset, and is audited',
    async (size) => {
      const { node } = await single({ job: {} });
      const bytes = BYTES.subarray(0, size);
      const file = await upload(node, bytes, { name: '../a\r\n.csv', size });
      expect(file).toMatchObject({ name: '../a\r\n.csv', size, sha256: hash('sha256', bytes) });
      for (const offset of [0, size >> 1, size]) {
        expect((await download(node, file, offset)).equals(bytes.subarray(offset))).toBe(true);
      }
      await expect(download(node, file, size + 1)).rejects.toMatchObject({ reason: 'OFFSET_OUT_OF_RANGE' });
      const detail = `"../a\\r\\n.csv", ${size} bytes, SHA-256 ${file.sha256}, file ${file.id}`;
      expect(await node.trail({ action: 'file.upload' })).toMatchObject([{ actor: 'operator', task: 'job', detail }]);
    },
  );

  test('of the same content is the same input, and is stored once', async () => {
    const rig = await single({ job: {} });
    const { node } = rig;
    const [first, second] = await Promise.all([upload(node, 'a'), upload(node, 'a', { name: 'b.csv' })]);
    const run = await node.start('job', { file: first.id });
    expect((await node.start('job', { file: second.id })).id).toBe(run.id);
    expect((await node.start('job', { file: (await upload(node, 'b')).id })).id).not.toBe(run.id);
    expect(stored(rig)).toEqual([2, 2]);
  });

  test('that is refused or breaks off leaves nothing', async () => {
    const rig = await single({ job: {} }, { limits: { ...DEFAULT_LIMITS, fileBytes: BYTES.length - 1 } });
    const { node } = rig;
    const unread = { [Symbol.asyncIterator]: () => expect.unreachable() };
    const some = BYTES.subarray(0, CHUNK_BYTES + 1);
    async function* broken() {
      yield* parts(some);
      throw new Error('the caller left');
    }
    const refusals = [
      [{ content: unread, size: BYTES.length }, 'raise --max-file'],
      [{ content: parts(BYTES) }, 'raise --max-file'],
      [{ size: some.length + 1 }, 'but only'],
      [{ size: some.length - 1 }, 'more bytes came'],
      [{ content: unread, name: '' }, 'name must be'],
      [{ content: unread, task: 'other' }, 'there is no task'],
    ] as const;
    for (const [request, message] of refusals) await expect(upload(node, some, request)).rejects.toThrow(message);
    await expect(upload(node, '', { content: broken() })).rejects.toThrow('the caller left');
    await rig.settle();
    expect(stored(rig)).toEqual([0, 0]);
    expect((await node.trail({ action: 'file.upload' })).map(({ outcome }) => outcome)).toEqual(
      refusals.map(() => 'refused'),
    );
  });

  test.each([true, false])('whose commit seemed to fail keeps its content only if it landed (%s)', async (lands) => {
    const rig = await single({ job: {} });
    const { node, clock } = rig;
    node.link.intercept = async (_, commit) => {
      node.link.intercept = undefined;
      if (lands) await commit();
      throw unavailable('no answer');
    };
    await expect(upload(node, 'a')).rejects.toMatchObject({ code: 'unavailable' });
    await clock.advance(11 * SECOND);
    expect(stored(rig)).toEqual(lands ? [1, 1] : [0, 0]);
    expect(await rig.store.files.unconfirmed()).toEqual([]);
  });

  test('may be given only to its own task, by a start, a batch or an append', async () => {
    const inputSchema = fields({ files: {}, key: { secret: true } });
    const { node } = await single({ job: {}, other: { inputSchema } });
    const { id } = await upload(node, 'a');
    const batch = await node.batch('other', [], { keepOpen: true });
    for (const input of [{ files: [id] }, { key: id }, { files: `twfile_${'0'.repeat(32)}` }]) {
      for (const request of [
        () => node.start('other', input),
        () => node.batch('other', [{}, input]),
        () => node.engine.appendBatch(as('operator'), batch.id, [input], false),
      ]) {
        await expect(request()).rejects.toMatchObject({ code: 'invalid_argument', reason: 'FILE_NOT_FOUND' });
      }
    }
    expect(node.runners.attempts).toEqual([]);
  });
});

describe("a run's file", () => {
  test('is listed once it is finished, replaced by its name, and readable by code', async () => {
    const rig = await single({ job: {} });
    const { node } = rig;
    const run = await node.start('job');
    const attempt = node.runners.of(run);
    const handle = await write(attempt, 'report', BYTES, { end: false });
    expect((await node.get(run)).files).toBeUndefined();
    const first = await attempt.call('fileEnd', handle, 'report');
    let read = BYTES.subarray(0, 1);
    for (let part = read; part.length > 0; read = Buffer.concat([read, part])) {
      part = Buffer.from((await attempt.call('fileRead', first.id, read.length)).data, 'base64');
    }
    expect(read.equals(BYTES)).toBe(true);

    const [empty, second] = [await write(attempt, 'empty', ''), await write(attempt, 'report', 'again')];
    attempt.succeed();
    expect(await node.get(run)).toMatchObject({ state: 'succeeded', files: [empty, second] });
    await expect(node.engine.openFile(first.id)).rejects.toMatchObject(NO_FILE);
    expect(stored(rig)).toEqual([2, 1]);
    expect(await node.trail({ runId: run.id, action: 'file.write' })).toHaveLength(3);
  });

  test('that is unfinished goes when it is aborted, when its attempt ends, or when its node dies', async () => {
    const rig = await cluster();
    const node = await rig.add({ job: { concurrency: 3 } });
    const [aborted, ended, killed] = await Promise.all([1, 2, 3].map((n) => node.start('job', { n })));
    const handles = [];
    for (const run of [aborted, ended, killed])
      handles.push(await write(node.runners.of(run), 'a', BYTES, { end: false }));
    await rig.add({});
    await rig.clock.advance(MINUTE);
    expect(stored(rig)).toEqual([3, 6]);

    await node.runners.of(aborted).call('fileAbort', handles[0]);
    node.runners.of(ended).crash();
    await rig.settle();
    expect(stored(rig)).toEqual([1, 2]);
    node.kill();
    await rig.clock.advance(MINUTE);
    expect(stored(rig)).toEqual([0, 0]);
  });

  test('outlives an outage of the store', async () => {
    const rig = await cluster();
    const node = await rig.add({ job: {} });
    const run = await node.start('job');
    node.link.cut = true;
    const writing = write(node.runners.of(run), 'a', BYTES);
    await rig.clock.advance(15 * SECOND);
    node.link.cut = false;
    expect((await download(node, await rig.during(writing))).equals(BYTES)).toBe(true);
  });

  test('is not recorded from a content that was removed while its node was taken for dead', async () => {
    const rig = await cluster();
    const node = await rig.add({ job: {} });
    await rig.add({});
    const steps = new EventEmitter();
    async function* content() {
      yield BYTES;
      steps.emit('paused');
      await once(steps, 'resume');
    }
    const uploading = upload(node, '', { content: content() });
    await once(steps, 'paused');
    node.link.cut = true;
    await rig.clock.advance(MINUTE);
    node.link.cut = false;
    await rig.clock.advance(SECOND);
    steps.emit('resume');
    await expect(uploading).rejects.toMatchObject({ reason: 'FILE_DISCARDED' });
    await rig.settle();
    expect(stored(rig)).toEqual([0, 0]);
  });

  test('is refused over the limits, and a refused write cannot be finished', async () => {
    const { node } = await single({ job: {} }, { limits: { ...DEFAULT_LIMITS, fileBytes: 5 } });
    const attempt = node.runners.of(await node.start('job'));
    await expect(write(attempt, 'a', 'too long')).rejects.toMatchObject({ reason: 'FILE_TOO_LARGE' });
    await expect(attempt.call('fileEnd', lastHandle, 'a')).rejects.toMatchObject({ reason: 'FILE_TOO_LARGE' });
    await attempt.call('fileAbort', lastHandle);
    await Promise.all(Array.from({ length: 100 }, (_, n) => write(attempt, `${n}`, '')));
    await expect(write(attempt, 'more', '')).rejects.toMatchObject({ reason: 'TOO_MANY_FILES' });
    expect(await write(attempt, '0', 'again')).toMatchObject({ size: 5 });
  });
});

describe('retention', () => {
  test('keeps a file for as long as a run that used or wrote it, and no longer', async () => {
    const rig = await single({ job: { inputSchema: fields({ file: {}, key: { secret: true } }) } }, RETENTION);
    const { node, clock } = rig;
    const [unused, input, secret] = [await upload(node, 'a'), await upload(node, 'b'), await upload(node, 'c')];
    const run = await node.start('job', { file: input.id, key: secret.id });
    const output = await write(node.runners.of(run), 'out', 'd');
    const kept = () => Promise.all([unused, input, secret, output].map((file) => exists(node, file)));
    await clock.advance(3 * MINUTE, 10 * SECOND);
    expect(await kept()).toEqual([false, true, true, true]);

    node.runners.of(run).fail();
    await clock.advance(50 * SECOND, 10 * SECOND);
    const retry = await node.change('retry', run);
    await clock.advance(3 * MINUTE, 10 * SECOND);
    expect(await kept()).toEqual([false, true, true, false]);
    node.runners.of(retry).succeed();
    await clock.advance(3 * MINUTE, 10 * SECOND);
    expect(stored(rig)).toEqual([0, 0]);
    await expect(node.start('job', { file: input.id })).rejects.toMatchObject({ reason: 'FILE_NOT_FOUND' });
  });

  test("keeps the file of a batch's item that is not a run yet", async () => {
    const rig = await single({ job: {} }, RETENTION);
    const { node, clock } = rig;
    const file = await upload(node, 'a');
    const batch = await node.batch('job', [{ file: file.id }], { startAt: clock.now() + 60 * MINUTE });
    await clock.advance(3 * MINUTE, 10 * SECOND);
    expect([await exists(node, file), node.runners.attempts]).toEqual([true, []]);
    await node.engine.cancelBatch(as('operator'), batch.id);
    await clock.advance(3 * MINUTE, 10 * SECOND);
    expect(stored(rig)).toEqual([0, 0]);
  });

  test('keeps a file that was passed to a child, or that a retry continues with', async () => {
    const rig = await single({ job: { resumable: true }, child: {} }, RETENTION);
    const { node, clock } = rig;
    const run = await node.start('job');
    const attempt = node.runners.of(run);
    const passed = await write(attempt, 'out', 'a');
    void attempt.child('c', 'child', { file: passed.id }).catch(() => {});
    await rig.settle();
    const latest = await write(attempt, 'out', 'b');
    await attempt.save({ checkpoint: '1' });
    attempt.fail();
    await rig.settle();
    const retry = await node.change('retry', run);
    await clock.advance(3 * MINUTE, 10 * SECOND);
    await expect(node.get(run)).rejects.toMatchObject({ reason: 'RUN_NOT_FOUND' });
    expect((await node.get(retry)).files).toEqual([latest]);
    expect([await exists(node, passed), await exists(node, latest)]).toEqual([true, true]);
  });
});
