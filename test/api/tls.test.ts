import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { copyFileSync, readFileSync } from 'node:fs';
import { get } from 'node:https';
import { join } from 'node:path';
import { connect } from 'node:tls';
import { Code, createClient } from '@connectrpc/connect';
import { createConnectTransport, createGrpcTransport } from '@connectrpc/connect-node';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { createClient as createNodeClient } from '../../src/client/index.js';
import { TaskService } from '../../src/gen/taskwarden/v1/task_service_pb.js';
import { startNode, type TestNode, tempFolder } from '../support/node.js';
import { ECHO, failureOf, opened, clientOf as plainClientOf, taskwarden, tokenEntry } from './fixture.js';

const certificates = [
  { subject: { CN: 'billing-service', O: 'Example' }, actor: 'billing', grants: [{ role: 'operator' }] },
];
const folder = tempFolder({ 'auth.json': JSON.stringify({ tokens: [tokenEntry('on-call', 'admin')], certificates }) });
const path = (name) => join(folder.path, name);
const serverArgs = ['--tls-cert', path('server.crt'), '--tls-key', path('server.key')];
let plain: TestNode;
let mutual: TestNode;

function issue(name, subject, ...extra) {
  const key = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:prime256v1', '-nodes', '-keyout', `${name}.key`];
  execFileSync('openssl', ['req', '-x509', ...key, '-subj', subject, '-out', `${name}.crt`, ...extra], {
    cwd: folder.path,
    stdio: 'pipe',
  });
}

beforeAll(async () => {
  const signed = ['-CA', 'ca.crt', '-CAkey', 'ca.key'];
  issue('ca', '/CN=Test CA');
  issue('server', '/CN=node', ...signed, '-addext', 'subjectAltName=IP:127.0.0.1');
  issue('billing', '/O=Example/CN=billing-service', ...signed);
  issue('unlisted', '/O=Other/CN=billing-service', ...signed);
  issue('self-signed', '/O=Example/CN=billing-service');
  for (const team of ['jobs', 'other']) {
    issue(`${team}-ca`, `/CN=${team} CA`, ...signed);
    issue(team, `/CN=${team}`, '-CA', `${team}-ca.crt`, '-CAkey', `${team}-ca.key`);
    folder.write(`${team}.crt`, `${readFileSync(path(`${team}.crt`))}${readFileSync(path(`${team}-ca.crt`))}`);
  }
  issue('renewed', '/CN=renewed', ...signed, '-addext', 'subjectAltName=IP:127.0.0.1');
  const plugins = { 'echo.js': ECHO };
  [plain, mutual] = await Promise.all([
    startNode({ plugins, args: serverArgs }),
    startNode({ plugins, args: [...serverArgs, '--tls-client-ca', path('ca.crt'), '--auth', path('auth.json')] }),
  ]);
});
afterAll(async () => {
  await Promise.all([plain?.stop(), mutual?.stop()]);
  folder.remove();
});

function clientOf(node, protocol, identity?) {
  const own = identity && { cert: readFileSync(path(`${identity}.crt`)), key: readFileSync(path(`${identity}.key`)) };
  const nodeOptions = { ca: readFileSync(path('ca.crt')), ...own };
  const transport =
    protocol === 'gRPC'
      ? createGrpcTransport({ baseUrl: `https://127.0.0.1:${node.grpcPort}`, nodeOptions })
      : createConnectTransport({
          baseUrl: `https://127.0.0.1:${node.httpPort}`,
          httpVersion: protocol.slice(5),
          nodeOptions,
        });
  return createClient(TaskService, transport);
}

const PROTOCOLS = ['gRPC', 'HTTP/1.1', 'HTTP/2'];
const bearer = (token) => ({ headers: { authorization: `Bearer ${token}` } });

describe.each(PROTOCOLS)('%s', (protocol) => {
  test('is served under TLS', async () => {
    const { run } = await clientOf(plain, protocol).startTask({ task: 'echo', input: { n: 1 } });
    expect(run.input).toEqual({ n: 1 });
  });

  test("a certificate's subject names the caller, unless a token does", async () => {
    const client = clientOf(mutual, protocol, 'billing');
    expect((await client.getCaller({})).actor).toBe('billing');
    expect((await client.getCaller({}, bearer('on-call'))).actor).toBe('on-call');
    expect((await failureOf(client.getCaller({}, bearer('guess')))).code).toBe(Code.Unauthenticated);
    expect((await failureOf(clientOf(mutual, protocol, 'unlisted').getCaller({}))).reason).toBe('UNKNOWN_CERTIFICATE');
  });

  test.each([undefined, 'self-signed'])('a token does not make up for the certificate %s', async (identity) => {
    const failure = await failureOf(clientOf(mutual, protocol, identity).getCaller({}, bearer('on-call')));
    expect(failure).toMatchObject(protocol === 'gRPC' ? { reason: undefined } : { reason: 'CERTIFICATE_REQUIRED' });
  });
});

test('probes need no certificate', async () => {
  const response = await new Promise((resolve) =>
    get(`https://127.0.0.1:${mutual.httpPort}/readyz`, { ca: readFileSync(path('ca.crt')) }, resolve),
  );
  expect(response.resume().statusCode).toBe(200);
});

test('plain HTTP gets the probes, and otherwise the advice to use TLS', async () => {
  for (const probe of ['/healthz', '/readyz']) expect((await fetch(mutual.url + probe)).status).toBe(200);
  expect((await fetch(`${plain.url}/metrics`)).status).toBe(400);
  const failure = await failureOf(plainClientOf(plain, 'Connect').listTasks({}));
  expect(failure).toMatchObject({ reason: 'TLS_REQUIRED', message: expect.stringContaining('https://') });
});

test('an idle connection is kept for longer than a load balancer reuses it', async () => {
  const [response] = await once(
    get(`https://127.0.0.1:${plain.httpPort}/readyz`, { ca: readFileSync(path('ca.crt')) }),
    'response',
  );
  expect(response.resume().headers['keep-alive']).toBe('timeout=65');
});

test('the Node client speaks mutual TLS, and names what is missing', async () => {
  const [ca, cert, key] = ['ca.crt', 'billing.crt', 'billing.key'].map((name) => readFileSync(path(name)));
  const callerWith = (tls) => {
    const client = createNodeClient({ address: mutual.address, tls, retryFor: 0 });
    return client.getCaller().finally(() => client.close());
  };
  expect((await callerWith({ ca, cert, key })).actor).toBe('billing');
  await expect(callerWith({ ca })).rejects.toThrow(/cannot reach .* client certificate/);
  await expect(callerWith({ cert, key })).rejects.toThrow(/cannot reach .*certificate/);
  await expect(callerWith(false)).rejects.toThrow(/cannot reach .* needs TLS/);
});

test('an intermediate authority admits only its own clients, and all three files are renewed with no restart', async () => {
  const install = (from, to) => copyFileSync(path(from), path(`live-${to}`));
  install('server.crt', 'server.crt');
  install('server.key', 'server.key');
  install('jobs-ca.crt', 'ca.crt');
  const files = { '--tls-cert': 'server.crt', '--tls-key': 'server.key', '--tls-client-ca': 'ca.crt' };
  const args = Object.entries(files).flatMap(([flag, name]) => [flag, path(`live-${name}`)]);
  const node = await startNode({ plugins: { 'echo.js': ECHO }, args });
  onTestFinished(() => node.stop());
  const admits = (identity) =>
    Promise.all(
      PROTOCOLS.map(async (protocol) => !(await failureOf(clientOf(node, protocol, identity).getCaller({})))),
    );
  const served = (identity) =>
    Promise.all(
      [node.grpcPort, node.httpPort].map(async (port) => {
        const [ca, cert, key] = ['ca.crt', `${identity}.crt`, `${identity}.key`].map((name) =>
          readFileSync(path(name)),
        );
        const socket = connect({ host: '127.0.0.1', port, ca, cert, key, ALPNProtocols: ['h2'] });
        await once(socket, 'secureConnect');
        const { CN } = socket.getPeerCertificate().subject;
        socket.destroy();
        return CN;
      }),
    );
  expect(await admits('jobs')).toEqual([true, true, true]);
  for (const outsider of ['other', 'billing', 'self-signed'])
    expect(await admits(outsider)).toEqual([false, false, false]);
  const connected = clientOf(node, 'gRPC', 'jobs');
  await connected.getCaller({});

  install('renewed.crt', 'server.crt');
  await expect
    .poll(() => node.output.join('\n'))
    .toMatch(/cannot use --tls-key .*mismatch.*the last good ones still serve/);
  expect(await served('jobs')).toEqual(['node', 'node']);

  install('other-ca.crt', 'ca.crt');
  install('renewed.key', 'server.key');
  await expect.poll(() => admits('other')).toEqual([true, true, true]);
  expect(await served('other')).toEqual(['renewed', 'renewed']);
  expect(await failureOf(clientOf(node, 'gRPC', 'jobs').getCaller({}))).toBeDefined();
  expect(await failureOf(connected.getCaller({}))).toBeUndefined();
});

test("a key that is not the certificate's stops start-up", async () => {
  const { code, stderr } = await taskwarden(
    ['serve', '--grpc-port', '0', '--http-port', '0', '--tls-cert', path('server.crt'), '--tls-key', path('ca.key')],
    { cwd: folder.path },
  );
  expect(code).toBe(1);
  expect(stderr).toMatch(/^error: cannot use --tls-key .*mismatch\n$/);
});

test('shutdown ends streams under TLS with UNAVAILABLE', async () => {
  const streams = await Promise.all(
    PROTOCOLS.map((protocol) => opened(clientOf(mutual, protocol, 'billing').watchStatus({}))),
  );
  const failures = Promise.all(streams.map(failureOf));
  expect(await mutual.kill('SIGTERM')).toBe(0);
  for (const failure of await failures)
    expect(failure).toMatchObject({ code: Code.Unavailable, reason: 'SHUTTING_DOWN' });
});
