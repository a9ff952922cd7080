// These use the API's handlers on an engine in this process, since a served node cannot be taken for dead in an instant.
import { Code } from '@connectrpc/connect';
import { pino } from 'pino';
import { expect, test } from 'vitest';
import { NO_ACCESS_CONTROL } from '../../dist/api/access/authenticator.js';
import { Api } from '../../dist/api/api.js';
import { decodeJson } from '../../dist/api/wire/request.js';
import { TaskService } from '../../dist/gen/taskwarden/v1/task_service_pb.js';
import { TableWriter } from '../../dist/store/sqlite/table-writer.js';
import { cluster, MINUTE, SECOND, single } from '../engine/rig.js';
import { range } from '../support/scenario.js';

/** Resolves to the status and the reason that a caller gets. */
async function refusalOf({ engine }, name, body, later?) {
  const logger = pino({ enabled: false });
  const api = new Api({ engine, authenticator: NO_ACCESS_CONTROL, logger, onCallEnd() {} });
  const method = TaskService.method[name];
  const read = () => decodeJson(method.input, Buffer.from(JSON.stringify({ task: 'job', ...body })));
  const { code, details } = await api.unary(method, { header() {}, onGone() {}, read, later }).catch((error) => error);
  return [code, details?.[0].value.reason];
}

const upload = { name: 'a', size: 1, chunk: 'AA==' };

test('a request that names over 10,000 files is TOO_MANY_FILES', async () => {
  const { node } = await single({ job: {} });
  const naming = (count) => ({
    input: {
      ids: range(count)
        .map((n) => `twfile_${`${n}`.padStart(32, '0')}`)
        .join(),
    },
  });
  expect(await refusalOf(node, 'startTask', naming(10_001))).toEqual([Code.ResourceExhausted, 'TOO_MANY_FILES']);
  expect(await refusalOf(node, 'startTask', naming(10_000))).toEqual([Code.InvalidArgument, 'FILE_NOT_FOUND']);
});

test('an upload to a disk with no room is STORE_FULL, and the node serves on', async () => {
  const { node, store } = await single({ job: {} });
  store.files.writeChunk = async (...args) => TableWriter.prototype.writeChunk.apply({ room: () => 0 }, args);
  expect(await refusalOf(node, 'uploadFile', upload)).toEqual([Code.ResourceExhausted, 'STORE_FULL']);
  expect((await node.start('job')).state).toBe('running');
});

test('an upload during which its node was taken for dead is FILE_DISCARDED', async () => {
  const { add, clock } = await cluster();
  const node = await add({ job: {} });
  await add({});
  const chunk = Buffer.alloc(2 ** 21);
  async function* later() {
    yield { chunk };
    node.link.cut = true;
    await clock.advance(MINUTE, 5 * SECOND);
    node.link.cut = false;
    await clock.advance(SECOND);
  }
  const first = { name: 'a', size: chunk.length };
  expect(await refusalOf(node, 'uploadFile', first, later)).toEqual([Code.FailedPrecondition, 'FILE_DISCARDED']);
});

test('a file that is finished after its attempt was recovered by another node is ATTEMPT_ENDED', async () => {
  const { add, clock, during } = await cluster();
  const node = await add({ job: {} });
  const run = await node.start('job');
  const attempt = node.runners.of(run);
  // Its code goes on, as that of a frozen node does for a moment when it wakes.
  attempt.end = () => {};
  await add({});
  node.link.cut = true;
  await clock.advance(MINUTE, 5 * SECOND);
  node.link.cut = false;
  await clock.advance(SECOND);
  await expect(during(attempt.call('fileEnd', 1, 'late.txt'))).rejects.toMatchObject({ reason: 'ATTEMPT_ENDED' });
  expect(await node.get(run)).toMatchObject({ state: 'interrupted' });
  expect((await node.get(run)).files).toBeUndefined();
});
