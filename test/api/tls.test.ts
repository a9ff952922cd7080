import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { get } from 'node:https';
import { join } from 'node:path';
import { Code, createClient } from '@connectrpc/connect';
import { createConnectTransport, createGrpcTransport } from '@connectrpc/connect-node';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { TaskService } from '../../src/gen/taskwarden/v1/task_service_pb.js';
import { startNode, type TestNode, tempFolder } from '../support/node.js';
import { ECHO, failureOf, opened, taskwarden, tokenEntry } from './fixture.js';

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
