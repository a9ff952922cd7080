import { once } from 'node:events';
import { request } from 'node:http';
import { text } from 'node:stream/consumers';
import { ConnectError } from '@connectrpc/connect';
import { errorFromJson } from '@connectrpc/connect/protocol-connect';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { startNode, type TestNode } from '../support/node.js';
import { BOTH_PORTS, clientOf, ECHO, failureOf, metric, post } from './fixture.js';

let node: TestNode;
beforeAll(async () => {
  node = await startNode({
    plugins: { 'echo.js': ECHO, 'counted.js': ECHO },
    args: ['--allowed-hosts', 'Jobs.example.com,taskwarden'],
  });
});
afterAll(() => node?.stop());

/** Unlike fetch, sends the path and the Host header exactly as given. */
function send(path, headers = {}, body?) {
  return new Promise((resolve, reject) => {
    const options = { host: '127.0.0.1', port: node.httpPort, path, headers, method: body ? 'POST' : 'GET' };
    request(options, async (response) =>
      resolve({ status: response.statusCode, headers: response.headers, body: await text(response) }),
    )
      .on('error', reject)
      .end(body);
  });
}

const start = (headers) =>
  send('/taskwarden.v1.TaskService/StartTask', { 'content-type': 'application/json', ...headers }, '{"task":"echo"}');
const runCount = async () => (await node.client.listRuns({ task: 'echo' })).runs.length;

test.each([
  [{ origin: 'https://other.example' }, 403],
  [{ origin: 'null' }, 403],
  [{ origin: 'http://127.0.0.1:1' }, 403],
  [{ host: 'rebound.example', origin: 'http://rebound.example' }, 403],
  [{ host: 'localhost.other.example' }, 403],
  [{ 'content-type': 'text/plain' }, 415],
  [{}, 200],
  [{ host: 'localhost:9000', origin: 'http://localhost:9000' }, 200],
  [{ host: '[::1]:8080' }, 200],
  [{ host: 'taskwarden:8080' }, 200],
  [{ origin: 'https://jobs.example.com' }, 200],
])('without auth, a start with %j gets %i', async (headers, status) => {
  const before = await runCount();
  expect((await start(headers)).status).toBe(status);
  expect(await runCount()).toBe(before + Number(status === 200));
});

test.each([
  [{ origin: 'https://other.example' }, 'FOREIGN_ORIGIN'],
  [{ host: 'other.example' }, 'FOREIGN_HOST'],
])('%j is refused as %s', async (headers, reason) => {
  const failure = await failureOf(
    Promise.reject(errorFromJson(JSON.parse((await start(headers)).body), undefined, new ConnectError(''))),
  );
  expect(failure).toMatchObject({ reason, message: expect.stringContaining('--allowed-hosts') });
});

test("curl's default content type is refused with the one to send", async () => {
  const { status, body } = await start({ 'content-type': 'application/x-www-form-urlencoded' });
  expect([status, body]).toEqual([415, expect.stringContaining('"content-type: application/json"')]);
});

test('a foreign request is audited, and cannot read either; probes answer any Host', async () => {
  const host = 'rebound.example';
  await start({ host });
  const { events } = await node.client.listAuditEvents({ action: 'run.start', newestFirst: true });
  expect(events.find(({ detail }) => detail.includes(host))).toMatchObject({ outcome: 'denied' });
  const answers = await Promise.all(['/', '/metrics', '/healthz', '/readyz'].map((path) => send(path, { host })));
  expect(answers.map(({ status }) => status)).toEqual([403, 403, 200, 200]);
});

test('the panel is served with a strict policy, and revalidated', async () => {
  const { status, headers, body } = await send('/');
  expect([status, headers['content-type']]).toEqual([200, 'text/html; charset=utf-8']);
  expect(headers['content-security-policy']).toMatch(/default-src 'none'.*frame-ancestors 'none'/);
  expect(headers['content-security-policy']).not.toContain('unsafe');
  expect(headers['x-content-type-options']).toBe('nosniff');
  expect((await send('/', { 'if-none-match': headers.etag })).status).toBe(304);
  const assets = [...body.matchAll(/(?:src|href)="(?:\.?\/)?([^"]+)"/g)].map(([, asset]) => asset);
  expect(assets.length).toBeGreaterThan(0);
  for (const asset of assets) expect((await send(`/${asset}`)).status, asset).toBe(200);
});

test.each(['/../cli/main.js', '/%2e%2e/cli/main.js', '//index.html', '/missing.js'])(
  '%s is not found',
  async (path) => {
    expect((await send(path)).status).toBe(404);
  },
);

test('metrics count runs, waits, commits and calls', async () => {
  await post(node, 'StartTask', '{"task":"counted","wait":true}');
  await failureOf(node.client.getRun({ runId: 'nope' }));
  expect(await metric(node, 'taskwarden_runs_finished_total{task="counted",state="succeeded"}')).toBe(1);
  expect(await metric(node, 'taskwarden_wait_seconds_count{task="counted"}')).toBe(1);
  expect(await metric(node, 'taskwarden_attempt_seconds_count{task="counted"}')).toBe(1);
  expect(await metric(node, 'taskwarden_calls_total{rpc="GetRun",code="not_found"}')).toBe(1);
  expect(await metric(node, 'taskwarden_commit_seconds_count')).toBeGreaterThan(1);
  expect(await metric(node, 'taskwarden_threads_max')).toBeGreaterThanOrEqual(16);
  await node.client.pauseTask({ task: 'counted' });
  await node.client.startTask({ task: 'counted' });
  expect(await metric(node, 'taskwarden_runs{task="counted",state="queued"}')).toBe(1);
});

test.each(BOTH_PORTS)("a caller's trace reaches the run over %s, unless it is malformed", async (protocol) => {
  const traceId = 'ab'.repeat(16);
  const traceOf = async (traceparent) =>
    (await clientOf(node, protocol).startTask({ task: 'echo' }, { headers: { traceparent } })).run.traceId;
  expect(await traceOf(`00-${traceId}-${'cd'.repeat(8)}-01`)).toBe(traceId);
  expect(await traceOf(`00-${traceId}-${'0'.repeat(16)}-01`)).toBe('');
  expect(await traceOf('nonsense')).toBe('');
});

test('a third table is refused as busy while two are being read, and those two are answered', async () => {
  const headers = { 'content-type': 'application/octet-stream' };
  const options = { host: '127.0.0.1', port: node.httpPort, path: '/tables/echo', method: 'POST', headers };
  const uploads = [0, 1, 2].map(() => request(options));
  const answers = uploads.map(async (upload) => {
    upload.write('value\n');
    const [response] = await once(upload, 'response');
    return `${response.statusCode} ${await text(response)}`;
  });
  const refused = await Promise.race(answers.map((answer, at) => answer.then(() => at)));
  expect(await answers[refused]).toMatch(/^429 .*reading other files/);
  for (const [at, upload] of uploads.entries()) {
    if (at === refused) upload.destroy();
    else upload.end('a\n');
  }
  expect((await Promise.all(answers)).map((answer) => answer.slice(0, 3)).sort()).toEqual(['200', '200', '429']);
});
