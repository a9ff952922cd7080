import { once } from 'node:events';
import { connect } from 'node:http2';
import { gzipSync } from 'node:zlib';
import { toJson } from '@bufbuild/protobuf';
import { BinaryWriter, WireType } from '@bufbuild/protobuf/wire';
import { ValueSchema } from '@bufbuild/protobuf/wkt';
import { Code, ConnectError } from '@connectrpc/connect';
import { errorFromJson } from '@connectrpc/connect/protocol-connect';
import { compressionGzip } from '@connectrpc/connect-node';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { RunState } from '../../src/gen/taskwarden/v1/run_pb.js';
import { startNode, type TestNode } from '../support/node.js';
import { BOTH_PORTS, clientOf, ECHO, failureOf, HOLD, metric, opened, PROTOCOLS, post } from './fixture.js';

let node: TestNode;
beforeAll(async () => {
  node = await startNode({
    plugins: {
      'echo.js': ECHO,
      'hold.js': HOLD,
      'strict.js': `export default { input: { type: 'object', additionalProperties: false }, run() {} };`,
      'slow-stop.js': `export default { grace: '200ms', run: () => new Promise(() => setInterval(() => {}, 1000)) };`,
      'secretive.js': `export default {
        input: { type: 'object', properties: { password: { type: 'string', secret: true } } },
        resumable: true,
        async run(_input, ctx) { await ctx.save('saved-state'); throw new Error('stop'); },
      };`,
    },
  });
});
afterAll(() => node?.stop());

const nested = (levels) => JSON.parse(`${'{"a":'.repeat(levels)}1${'}'.repeat(levels)}`);
const stateOf = async (runId) => (await node.client.getRun({ runId })).run.state;
const lastEvent = async () =>
  (await node.client.listAuditEvents({ newestFirst: true, pageSize: 1, action: 'run.start' })).events[0];

describe.each(PROTOCOLS)('%s', (protocol) => {
  test.each([
    [
      'odd keys',
      JSON.parse(
        '{"__proto__":{"x":1},"$typeName":"google.protobuf.Struct","a.b":[null,false,0,"",[],{}],"":"\\ufeffé😀"}',
      ),
    ],
    ['64 levels', nested(64)],
  ])('an input with %s comes back as input and result', async (_name, input) => {
    const { run } = await clientOf(node, protocol).startTask({ task: 'echo', input, wait: true });
    expect(JSON.stringify(run.input)).toBe(JSON.stringify(input));
    expect(JSON.stringify(toJson(ValueSchema, run.result))).toBe(JSON.stringify(input));
  });

  test('a compressed batch streams its results', async () => {
    const client = clientOf(node, protocol, undefined, { sendCompression: compressionGzip, compressMinBytes: 1 });
    const inputs = [{ n: 0 }, { n: 1 }, { n: 2 }];
    const { batch } = await client.startBatch({ task: 'echo', inputs });
    const results = [];
    for await (const { index, run } of client.streamBatchResults({ batchId: batch.id }))
      results[index] = toJson(ValueSchema, run.result);
    expect(results).toEqual(inputs);
  });

  test('errors carry details, on calls and on streams', async () => {
    const client = clientOf(node, protocol);
    expect(await failureOf(client.startTask({ task: 'strict', input: { x: 1 } }))).toMatchObject({
      code: Code.InvalidArgument,
      reason: 'INVALID_INPUT',
      domain: 'taskwarden',
      fields: ['input.x'],
    });
    expect(await failureOf(client.watchStatus({ target: { case: 'runId', value: 'nope' } }))).toMatchObject({
      code: Code.NotFound,
      domain: 'taskwarden',
    });
  });

  test('a deadline ends the wait and leaves the run alone', async () => {
    const request = { task: 'hold', requestId: `deadline ${protocol}` };
    const client = clientOf(node, protocol);
    const { run } = await client.startTask(request);
    await expect.poll(() => stateOf(run.id)).toBe(RunState.RUNNING);
    const failure = await failureOf(client.startTask({ ...request, wait: true }, { timeoutMs: 100 }));
    expect(failure.code).toBe(Code.DeadlineExceeded);
    expect((await client.getRun({ runId: run.id })).run).toMatchObject({ state: RunState.RUNNING });
    await client.cancelRun({ runId: run.id });
  });

  test('a watcher that leaves is forgotten', async () => {
    const leaving = new AbortController();
    await opened(clientOf(node, protocol).watchStatus({}, { signal: leaving.signal }));
    expect(await metric(node, 'taskwarden_watchers')).toBe(1);
    leaving.abort();
    await expect.poll(() => metric(node, 'taskwarden_watchers')).toBe(0);
  });
});

describe.each(BOTH_PORTS)('validation over %s', (protocol) => {
  test.each([
    ['startTask', {}, 'task'],
    ['startTask', { task: 'echo', timeout: {} }, 'timeout'],
    ['startTask', { task: 'echo', timeout: { seconds: -1n } }, 'timeout'],
    ['startTask', { task: 'echo', reason: 'x'.repeat(1001) }, 'reason'],
    ['startTask', { task: 'echo', requestId: 'x'.repeat(201) }, 'request_id'],
    ['startTask', { task: 'echo', input: nested(65) }, 'input.a.a.a.a.a.a.a.a'],
    ['startBatch', { task: 'echo', inputs: [{}, nested(65)] }, 'inputs[1].a.a.a.a.a.a.a.a'],
    ['startBatch', { task: 'echo', inputs: [{}], maxFailures: -1 }, 'max_failures'],
    ['startBatch', { task: 'echo', inputs: [{}], maxFailureRatio: 1.5 }, 'max_failure_ratio'],
    ['startBatch', { task: 'echo', inputs: [{}], maxFailureRatio: Number.NaN }, 'max_failure_ratio'],
    ['cancelRun', {}, 'run_id'],
    ['appendBatch', {}, 'batch_id'],
    ['listRuns', { state: 99 }, 'state'],
    ['listRuns', { states: [RunState.QUEUED, 0] }, 'states[1]'],
    ['startTask', { task: 'echo', labels: { 'no spaces': 'x' } }, 'labels'],
    ['startBatch', { task: 'echo', inputs: [{}], labels: { 'no spaces': 'x' } }, 'labels'],
    ['listRuns', { labels: { ticket: 'two\nlines' } }, 'labels.ticket'],
    ['answerRun', { runId: 'x', answer: { kind: { case: 'boolValue', value: true } } }, 'name'],
    ['answerRun', { runId: 'x', name: 'go' }, 'answer'],
    ['setTaskLimits', { task: 'echo' }, 'concurrency'],
    ['setTaskLimits', { task: 'echo', concurrency: 0 }, 'concurrency'],
    ['setTaskLimits', { task: 'echo', concurrency: 2, clearConcurrency: true }, 'concurrency'],
    ['setTaskLimits', { task: 'echo', rate: { limit: 5 } }, 'rate.per'],
    ['setTaskLimits', { task: 'echo', rate: { limit: 0.5, per: { seconds: 1n } } }, 'rate.limit'],
    ['setTaskLimits', { task: 'echo', rate: { limit: 5, per: { seconds: 1n }, key: 'id' } }, 'rate.key'],
    ['cancelRuns', {}, 'selection'],
    ['retryRuns', { withoutBatchItems: true }, 'selection'],
    ['cancelRuns', { runIds: ['x', ''] }, 'run_ids[1]'],
    ['retryRuns', { runIds: Array(1001).fill('x') }, 'run_ids'],
    ['listBatches', { pageSize: -1 }, 'page_size'],
    ['streamBatchResults', { batchId: 'x', order: 9 }, 'order'],
    ['watchStatus', { target: { case: 'task', value: '' } }, 'task'],
  ])('%s refuses case %#', async (rpc, request, field) => {
    expect(await failureOf(clientOf(node, protocol)[rpc](request))).toMatchObject({
      code: Code.InvalidArgument,
      reason: field.startsWith('input') ? 'INVALID_INPUT' : 'INVALID_REQUEST',
      fields: [field],
    });
  });

  test('a refusal is audited once, whether the API or the engine made it', async () => {
    const client = clientOf(node, protocol);
    const reason = `refused over ${protocol}`;
    await failureOf(client.startTask({ task: 'echo', timeout: {}, reason }));
    await failureOf(client.startTask({ task: 'strict', input: { x: 1 }, reason }));
    await failureOf(client.startBatch({ task: 'echo', inputs: [nested(65)], reason }));
    const { events } = await client.listAuditEvents({ newestFirst: true });
    expect(events.filter((event) => event.reason === reason).reverse()).toMatchObject([
      { action: 'run.start', outcome: 'refused', task: 'echo', peer: expect.stringContaining('127.0.0.1') },
      { action: 'run.start', outcome: 'refused', task: 'strict' },
      { action: 'batch.start', outcome: 'refused', task: 'echo' },
    ]);
  });

  test.each(['echo', 'unknown'])('a batch of %s with a malformed item and a request id is audited', async (task) => {
    const client = clientOf(node, protocol);
    const requestId = `malformed ${task} ${protocol}`;
    expect(await failureOf(client.startBatch({ task, inputs: [{}, nested(65)], requestId }))).toBeDefined();
    const { events } = await client.listAuditEvents({ newestFirst: true });
    expect(events.filter((event) => event.requestId === requestId)).toMatchObject([
      { action: 'batch.start', outcome: 'refused' },
    ]);
  });

  test('an unknown task is refused with near names', async () => {
    expect(await failureOf(clientOf(node, protocol).startTask({ task: 'ecko' }))).toMatchObject({
      reason: 'TASK_NOT_FOUND',
      message: expect.stringContaining('echo'),
    });
  });

  test('a request over the limit is refused', async () => {
    const failure = await failureOf(
      clientOf(node, protocol).startTask({ task: 'echo', input: { text: 'x'.repeat(5 << 20) } }),
    );
    // grpc-js refuses it before the API sees it.
    expect(failure).toMatchObject({
      code: Code.ResourceExhausted,
      reason: protocol === 'gRPC' ? undefined : 'REQUEST_TOO_LARGE',
    });
  });
});

const field = (number, bytes) =>
  new BinaryWriter().tag(number, WireType.LengthDelimited).bytes(Buffer.from(bytes)).finish();
const startWith = (value, task = 'echo') =>
  Buffer.concat([field(1, task), field(2, field(1, Buffer.concat([field(1, 'k'), field(2, value)])))]);

/** Sends bytes as a StartTask request to the gRPC port, and returns the headers of its refusal. */
async function rawGrpc(bytes) {
  const session = connect(`http://${node.address}`);
  const stream = session.request({
    ':method': 'POST',
    ':path': '/taskwarden.v1.TaskService/StartTask',
    'content-type': 'application/grpc',
  });
  const envelope = Buffer.alloc(5);
  envelope.writeUInt32BE(bytes.length, 1);
  const [headers] = await once(stream.end(Buffer.concat([envelope, bytes])), 'response');
  session.destroy();
  return headers;
}

test.each([
  ['a Value with no kind', startWith([]), 'input.k is a Value with no kind'],
  ['NaN', startWith(new BinaryWriter().tag(2, WireType.Bit64).double(Number.NaN).finish()), 'input.k must be a finite'],
  ['text that is not UTF-8', startWith(field(3, [0xff])), 'input.k is malformed'],
  [
    '3,000 levels',
    startWith(Array.from({ length: 3000 }).reduce((inner) => field(6, field(1, inner)), [8, 0])),
    'nested too deeply',
  ],
  ['a cut message', startWith([8, 0]).subarray(0, -1), 'not a valid StartTaskRequest'],
])('%s is INVALID_ARGUMENT on both ports', async (_name, bytes, message) => {
  const headers = await rawGrpc(bytes);
  expect(headers['grpc-status']).toBe('3');
  expect(decodeURIComponent(headers['grpc-message'])).toContain(message);
  const { body } = await post(node, 'StartTask', bytes, { 'content-type': 'application/proto' });
  expect(body).toMatchObject({ code: 'invalid_argument', message: expect.stringContaining(message) });
});

test.each([
  ['a misspelt field', '{"task":"echo","inptu":{}}', 'inptu'],
  ['broken JSON', '{"task":"echo","input":{"password":hunter2}}', 'not valid JSON'],
  ['an input that is no object', '{"task":"echo","input":[]}', 'input must be an object'],
  ['half a surrogate pair', '{"task":"echo","reason":"\\ud800"}', /reason|UTF/],
  ['bytes that are not UTF-8', Buffer.from('{"task":"echo","reason":"é"}', 'latin1'), 'UTF-8'],
  ['100,000 levels', `{"task":"echo","input":{"a":${'['.repeat(1e5)}${']'.repeat(1e5)}}}`, 'nested too deeply'],
])('JSON with %s is refused and audited', async (_name, text, message) => {
  const before = await lastEvent();
  const { status, body } = await post(node, 'StartTask', text);
  expect([status, body.code]).toEqual([400, 'invalid_argument']);
  expect(body.message).toMatch(message);
  const event = await lastEvent();
  expect(event.sequence).toBeGreaterThan(before.sequence);
  expect(event.outcome).toBe('refused');
  expect(event.detail + body.message).not.toContain('hunter2');
});

test('the limit holds for what a compressed request expands to', async () => {
  const { body } = await post(node, 'StartTask', gzipSync(' '.repeat(5 << 20)), { 'content-encoding': 'gzip' });
  expect(body).toMatchObject({ code: 'resource_exhausted', message: expect.stringContaining('--max-request') });
});

test('trailers stay under 8 KiB whatever was sent', async () => {
  const entries = Array.from({ length: 50 }, (_, index) =>
    field(1, Buffer.concat([field(1, `${'語'.repeat(5000)}${index}`), field(2, [8, 0])])),
  );
  const headers = await rawGrpc(Buffer.concat([field(1, 'strict'), field(2, Buffer.concat(entries))]));
  expect(headers['grpc-status']).toBe('3');
  const size = Object.entries(headers).reduce((sum, [name, value]) => sum + name.length + `${value}`.length + 32, 0);
  expect(size).toBeLessThan(8192);
});

test("the gRPC port answers a client's keepalive pings", async () => {
  const session = connect(`http://${node.address}`);
  await once(session, 'connect');
  for (let ping = 0; ping < 10; ping++) expect(await new Promise((resolve) => session.ping(resolve))).toBeNull();
  session.destroy();
});

test('neither a secret nor a checkpoint leaves the node', async () => {
  const { body } = await post(node, 'StartTask', '{"task":"secretive","input":{"password":"hunter2"},"wait":true}');
  expect(body.run).toMatchObject({ state: 'RUN_STATE_FAILED', hasCheckpoint: true, input: { password: '********' } });
  const lists = await Promise.all(
    ['ListRuns', 'ListTasks', 'ListAuditEvents'].map((rpc) =>
      post(node, rpc, rpc === 'ListTasks' ? '' : '{"task":"secretive"}'),
    ),
  );
  for (const answer of [body, ...lists]) {
    expect(JSON.stringify(answer)).toContain(body.run.id);
    expect(JSON.stringify(answer)).not.toMatch(/hunter2|saved-state/);
  }
});

test('ForgetInput answers once the run has stopped', async () => {
  const { run } = await node.client.startTask({ task: 'slow-stop' });
  await expect.poll(() => stateOf(run.id)).toBe(RunState.RUNNING);
  const { cancelled } = await node.client.forgetInput({ task: 'slow-stop' });
  expect(cancelled).toMatchObject({ id: run.id, state: RunState.CANCELLED });
});

test('queued_count includes batch items that are not runs yet', async () => {
  await node.client.pauseTask({ task: 'strict' });
  const { batch } = await node.client.startBatch({ task: 'strict', inputs: Array(20_000).fill({}) });
  const { tasks } = await node.client.listTasks({});
  expect(tasks.find(({ name }) => name === 'strict').queuedCount).toBeGreaterThan(10_000);
  await node.client.cancelBatch({ batchId: batch.id });
});

test.each(['12345678901234567890', '98765432109876543210', '-98765432109876543210'])(
  'the id %s is refused as a JSON number, which would lose its last digits',
  async (id) => {
    for (const [rpc, fields] of [
      ['StartTask', `"input":{"id":${id}}`],
      ['StartBatch', `"inputs":[{"id":${id}}]`],
    ]) {
      const { status, body } = await post(node, rpc, `{"task":"echo",${fields}}`);
      expect([status, body.message]).toEqual([400, expect.stringMatching(/\.id .*string/)]);
    }
  },
);

test('a body that is not JSON is a malformed request, and is not quoted', async () => {
  const fetched = await post(node, 'StartTask', '{"input":{"password":hunter2}}');
  const failure = await failureOf(Promise.reject(errorFromJson(fetched.body, undefined, new ConnectError(''))));
  expect(failure).toMatchObject({ reason: 'MALFORMED_REQUEST', message: 'the request is not valid JSON' });
});
