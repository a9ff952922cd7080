import { once } from 'node:events';
import { connect, constants } from 'node:http2';
import { Code } from '@connectrpc/connect';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { createClient } from '../../src/client/index.js';
import { RunState } from '../../src/gen/taskwarden/v1/run_pb.js';
import { startNode, type TestNode } from '../support/node.js';
import { clientOf, failureOf, HOLD, metric, PROTOCOLS } from './fixture.js';

const DAY_MS = 86_400_000;
const WATCHES = 1500;

let node: TestNode;
beforeAll(async () => {
  const pause = `export default { dedup: false, whenBusy: 'queue', run: (_input, ctx) => ctx.sleep(50) };`;
  node = await startNode({ plugins: { 'hold.js': HOLD, 'pause.js': pause } });
});
afterAll(() => node?.stop());

/** One call on a plain HTTP/2 session. Its request is empty, unless one is given. */
function call(session, rpc, headers = {}, message = Buffer.alloc(0)) {
  const path = `/taskwarden.v1.TaskService/${rpc}`;
  const stream = session.request({ ':method': 'POST', ':path': path, 'content-type': 'application/grpc', ...headers });
  return stream.end(Buffer.from([0, 0, 0, 0, message.length, ...message])).resume();
}

// The second is the first that wraps round to a short time in 32 bits.
test.each(['720H', '4294968S', '99999999M'])('a call with the far deadline %s waits for its run', async (timeout) => {
  const session = connect(`http://${node.address}`);
  onTestFinished(() => session.destroy());
  const startAndWait = Buffer.from([10, 5, ...Buffer.from('pause'), 56, 1]);
  const stream = call(session, 'StartTask', { 'grpc-timeout': timeout }, startAndWait);
  const [headers] = await once(stream, 'response');
  expect(headers['grpc-status']).toBeUndefined();
  expect((await once(stream, 'trailers'))[0]['grpc-status']).toBe('0');
});

test.each([
  ['Connect', 'connect-timeout-ms', `${30 * DAY_MS}`],
  ['gRPC-Web', 'grpc-timeout', '720H'],
])('a deadline of 30 days over %s does too', async (protocol, name, value) => {
  const { run } = await clientOf(node, protocol).startTask(
    { task: 'pause', wait: true },
    { headers: { [name]: value } },
  );
  expect(run.state).toBe(RunState.SUCCEEDED);
});

test.each(PROTOCOLS)('the node itself still keeps a near deadline over %s', async (protocol) => {
  const headers = protocol.startsWith('gRPC') ? { 'grpc-timeout': '50m' } : { 'connect-timeout-ms': '50' };
  const failure = await failureOf(clientOf(node, protocol).startTask({ task: 'hold', wait: true }, { headers }));
  expect(failure.code).toBe(Code.DeadlineExceeded);
});

test('cancelling many watches together leaves the other calls of their connection alone', async () => {
  const session = connect(`http://${node.address}`);
  onTestFinished(() => session.destroy());
  const errors = [];
  session.on('error', (error) => errors.push(error));
  const [survivor, ...watches] = Array.from({ length: WATCHES + 1 }, () =>
    call(session, 'WatchStatus').on('error', () => {}),
  );
  await expect.poll(() => metric(node, 'taskwarden_watchers')).toBe(WATCHES + 1);
  const retired = once(session, 'goaway');
  for (const watch of watches) watch.close(constants.NGHTTP2_CANCEL);
  expect((await retired)[0]).toBe(constants.NGHTTP2_NO_ERROR);
  await expect.poll(() => metric(node, 'taskwarden_watchers')).toBe(1);

  const update = once(survivor, 'data');
  await node.client.startTask({ task: 'pause', wait: true });
  await update;
  expect(errors).toEqual([]);
});

test('a client that cancels many watches keeps its waiting call, and makes further ones, with no retries', async () => {
  const client = createClient({ address: node.address, retryFor: 0 });
  onTestFinished(() => client.close());
  await expect.poll(() => metric(node, 'taskwarden_watchers')).toBe(0);
  const { run } = await client.startTask('hold', {}, { requestId: 'held' });
  const waiting = client.startTask('hold', {}, { requestId: 'held', wait: true });
  const controllers = Array.from({ length: WATCHES }, () => new AbortController());
  await Promise.all(controllers.map(({ signal }) => client.watch({ task: 'pause' }, { signal }).next()));

  for (const controller of controllers) controller.abort();
  // These cross the retirement of the connection.
  await Promise.all([client.pauseTask('pause'), client.getCaller()]);
  await client.cancelRun(run.id);
  expect((await waiting).run.state).toBe('cancelled');
  await expect.poll(() => metric(node, 'taskwarden_watchers')).toBe(0);
});
