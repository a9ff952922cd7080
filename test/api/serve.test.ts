import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { request } from 'node:http';
import { connect } from 'node:http2';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { Code } from '@connectrpc/connect';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { RunState } from '../../src/gen/taskwarden/v1/run_pb.js';
import { ROOT, startNode, tempFolder } from '../support/node.js';
import { findTool } from '../support/tools.js';
import { clientOf, ECHO, failureOf, HOLD, metric, opened, PROTOCOLS, run, taskwarden } from './fixture.js';

const folder = tempFolder({ 'plugins/echo.js': ECHO, 'blank.key': '\n', 'auth.json': '{"token":[]}' });
afterAll(() => folder.remove());

async function started(options) {
  const node = await startNode(options);
  onTestFinished(() => node.stop());
  return node;
}

describe('start-up failures are one line', () => {
  const holder = createServer((socket) => socket.destroy());
  beforeAll(() => once(holder.listen(0, '127.0.0.1'), 'listening'));
  afterAll(() => void holder.close());

  async function refusal(args, env = {}) {
    const options = {
      cwd: folder.path,
      env: {
        ...process.env,
        TASKWARDEN_GRPC_PORT: '0',
        TASKWARDEN_HTTP_PORT: '0',
        TASKWARDEN_LOAD_TIMEOUT: '30s',
        ...env,
      },
    };
    const { code, stdout, stderr } = await taskwarden(['serve', ...args], options);
    expect(code).toBeGreaterThan(0);
    expect(stderr).toMatch(/^error: [^\n]+\n$/);
    expect(stdout + stderr).not.toContain('hunter2');
    return stderr;
  }

  test.each([
    [['--plugins', 'missing'], {}, 'missing'],
    [['--lease', 'soon'], {}, '--lease: "soon" is not a duration'],
    [[], { TASKWARDEN_MAX_REQUEST: 'big' }, 'TASKWARDEN_MAX_REQUEST'],
    [['--stor', 'jobs.db'], {}, 'unknown option'],
    [['--lease', 'mongodb://app:hunter2@127.0.0.1/jobs'], {}, 'not a duration'],
    [
      ['--host', '0.0.0.0', '--plugins', 'missing'],
      { TASKWARDEN_ALLOW_UNAUTHENTICATED: 'false' },
      '--allow-unauthenticated',
    ],
    [['--retention', '30'], {}, 'Give a unit'],
    [[], { TASKWARDEN_AUDIT_RETENTION: '365' }, 'Give a unit'],
    [['--shutdown-grace', '25'], {}, 'Give a unit'],
    [['--auth', 'auth.json'], {}, '"token"'],
    [['--audit-key-file', 'blank.key'], {}, 'must not be empty'],
  ])('%j %j', async (args, env, message) => {
    expect(await refusal(args, env)).toContain(message);
  });

  test.each(['--grpc-port', '--http-port'])('a %s in use, before the store is touched', async (flag) => {
    expect(await refusal([flag, `${holder.address().port}`])).toMatch(new RegExp(`already in use.*${flag}`));
    expect(existsSync(join(folder.path, '.taskwarden'))).toBe(false);
  });

  test('an unreachable MongoDB', async () => {
    const store = `mongodb://app:hunter2@127.0.0.1:${holder.address().port}/jobs?serverSelectionTimeoutMS=200`;
    expect(await refusal(['--store', store])).toContain('mongodb://127.0.0.1');
  });

  test('a second node on one SQLite file', async () => {
    const node = await started({ plugins: {} });
    expect(await refusal(['--store', node.store])).toContain(node.store);
  });
});

test('variables set limits and reach no plugin, and the ready line ignores the log level', async () => {
  const node = await started({
    plugins: {
      'env.js': `export default { run: () => Object.keys(process.env).filter((name) => name.startsWith('TASKWARDEN_')).join() };`,
    },
    env: {
      TASKWARDEN_MAX_REQUEST: '1KiB',
      TASKWARDEN_MAX_NESTING: '2',
      TASKWARDEN_LOG_LEVEL: 'error',
      TASKWARDEN_AUDIT_KEY: 'key',
    },
  });
  expect((await node.client.startTask({ task: 'env', wait: true })).run.result.kind.value).toBe('');
  expect((await failureOf(node.client.startTask({ task: 'env', reason: 'é'.repeat(600) }))).code).toBe(
    Code.ResourceExhausted,
  );
  expect((await failureOf(node.client.startTask({ task: 'env', input: { a: [[]] } }))).fields).toEqual(['input.a[0]']);
  expect(node.output.map((line) => JSON.parse(line).msg)).toEqual(['ready']);
});

test('shutdown turns readiness off, a second signal cuts it short, and streams end with UNAVAILABLE', async () => {
  const node = await started({ plugins: { 'hold.js': HOLD }, args: ['--shutdown-grace', '1h'] });
  const { run: held } = await node.client.startTask({ task: 'hold' });
  await expect.poll(async () => (await node.client.getRun({ runId: held.id })).run.state).toBe(RunState.RUNNING);
  const streams = await Promise.all(PROTOCOLS.map((protocol) => opened(clientOf(node, protocol).watchStatus({}))));
  const failures = Promise.all(streams.map(failureOf));

  node.child.kill('SIGTERM');
  await expect.poll(async () => (await fetch(`${node.url}/readyz`)).status).toBe(503);
  expect((await fetch(`${node.url}/healthz`)).status).toBe(200);
  const probe = findTool('grpc-health-probe');
  if (probe)
    expect(
      (await run(probe, ['-addr', node.address, '-connect-timeout', '30s', '-rpc-timeout', '30s'])).stderr,
    ).toContain('NOT_SERVING');
  expect((await failureOf(node.client.startTask({ task: 'hold' }))).code).toBe(Code.Unavailable);

  expect(await node.kill('SIGINT')).toBe(0);
  for (const failure of await failures)
    expect(failure).toMatchObject({ code: Code.Unavailable, reason: 'SHUTTING_DOWN' });
});

test('readers that stop are not fed, are forgotten when they leave, and cannot hold up shutdown', async () => {
  const node = await started({ plugins: { 'echo.js': ECHO } });
  const inputs = Array.from({ length: 80 }, (_, n) => ({ n, text: 'x'.repeat(200_000) }));
  const { batch } = await node.client.startBatch({ task: 'echo', keepOpen: true });
  while (inputs.length > 0)
    await node.client.appendBatch({ batchId: batch.id, inputs: inputs.splice(0, 20), close: inputs.length === 0 });

  const path = '/taskwarden.v1.TaskService/StreamBatchResults';
  const body = Buffer.from([0, 0, 0, 0, batch.id.length + 2, 10, batch.id.length, ...Buffer.from(batch.id)]);
  const stall = async () => {
    const session = connect(`http://${node.address}`).on('error', () => {});
    const calls = [
      session.request({ ':method': 'POST', ':path': path, 'content-type': 'application/grpc' }),
      request(`${node.url}${path}`, { method: 'POST', headers: { 'content-type': 'application/connect+proto' } }),
    ];
    await Promise.all(calls.map((call) => once(call.on('error', () => {}).end(body), 'response')));
    return () => [session, ...calls].map((part) => part.destroy());
  };
  const leave = await stall();
  onTestFinished(await stall());

  expect(await failureOf(clientOf(node, 'Connect').streamBatchResults({ batchId: batch.id }))).toBeUndefined();
  expect(await metric(node, 'taskwarden_watchers')).toBe(4);
  leave();
  await expect.poll(() => metric(node, 'taskwarden_watchers')).toBe(2);
  expect(await node.kill('SIGTERM')).toBe(0);
});

test.each([false, true])('logs carry no control character (terminal: %s)', async (terminal) => {
  const script = `
    process.stdout.isTTY = ${terminal};
    const { createLogger } = await import('./dist/server/logger.js');
    const text = 'before\\u001b[2J\\u009b\\r\\n\\u202eafter';
    (await createLogger('info')).info({ [text]: text }, text);`;
  const { stdout } = await run(process.execPath, ['--input-type=module', '-e', script], {
    cwd: ROOT,
    env: { NO_COLOR: '1' },
  });
  expect(stdout).toMatch(terminal ? /INFO.*before.*after/ : /^{"level":"info".*before.*after"}/);
  expect(stdout.trimEnd()).not.toMatch(/\p{Cc}|\u202e/u);
});

test('an embedded node refuses a misspelt option', async () => {
  const script = `(await import('taskwarden/server')).createServer({ authFile: 'auth.json', plugins: 'missing' })`;
  const { stderr } = await run(process.execPath, ['--input-type=module', '-e', script], { cwd: ROOT });
  expect(stderr).toContain('authFile is not an option');
});

test('an embedded node makes spans, takes no signals, and lets its process end', async () => {
  const script = `
    import { trace } from '@opentelemetry/api';
    import { BasicTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-base';
    import { pino } from 'pino';
    import { createServer } from 'taskwarden/server';

    const exporter = new InMemorySpanExporter();
    trace.setGlobalTracerProvider(new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }));
    const options = { plugins: ${JSON.stringify(join(folder.path, 'plugins'))}, grpcPort: 0, httpPort: 0, loadTimeout: '30s', logger: pino({ level: 'silent' }) };
    const server = await createServer({ ...options, store: ${JSON.stringify(join(folder.path, 'embedded.db'))} });
    const failure = await createServer({ ...options, store: ${JSON.stringify(join(folder.path, 'embedded.db'))} }).catch((error) => error.message);
    await fetch('http://127.0.0.1:' + server.httpPort + '/taskwarden.v1.TaskService/StartTask', {
      method: 'POST',
      headers: { 'content-type': 'application/json', traceparent: '00-${'ab'.repeat(16)}-${'cd'.repeat(8)}-01' },
      body: '{"task":"echo","wait":true}',
    });
    const signals = process.listenerCount('SIGTERM') + process.listenerCount('SIGINT');
    await Promise.all([server.close(), server.close()]);
    const spans = exporter.getFinishedSpans().map((span) => ({ name: span.name, ...span.spanContext(), parent: span.parentSpanContext.spanId }));
    console.log(JSON.stringify({ signals, failure, spans }));`;
  const { code, stdout, stderr } = await run(process.execPath, ['--input-type=module', '-e', script], { cwd: ROOT });
  expect([code, stderr]).toEqual([0, '']);
  const { signals, failure, spans } = JSON.parse(stdout);
  expect([signals, failure]).toEqual([0, expect.stringContaining('embedded.db')]);
  const rpc = spans.find(({ name }) => name === 'taskwarden.v1.TaskService/StartTask');
  expect(rpc).toMatchObject({ traceId: 'ab'.repeat(16), parent: 'cd'.repeat(8) });
  expect(spans.find(({ name }) => name === 'run echo')).toMatchObject({ traceId: rpc.traceId, parent: rpc.spanId });
});
