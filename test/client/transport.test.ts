import { once } from 'node:events';
import { createServer as createHttp1Server } from 'node:http';
import { constants, createServer, type ServerHttp2Stream } from 'node:http2';
import { connect } from 'node:net';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { create, toBinary } from '@bufbuild/protobuf';
import { afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { frame } from '../../src/client/exchange.js';
import { type ClientOptions, createClient } from '../../src/client/index.js';
import { proxyFor } from '../../src/client/proxy.js';
import { DownloadFileResponseSchema, GetCallerResponseSchema } from '../../src/gen/taskwarden/v1/task_service_pb.js';
import { run } from '../api/fixture.js';
import { ROOT, tempFolder } from '../support/node.js';

const GRPC = { ':status': 200, 'content-type': 'application/grpc' };
const CALLER = frame(toBinary(GetCallerResponseSchema, create(GetCallerResponseSchema, { actor: 'on-call' })));

async function listening(server, ...where) {
  await once(server.listen(...(where.length > 0 ? where : [0, '127.0.0.1'])), 'listening');
  onTestFinished(() => void server.close());
  return server.address().port;
}

/** Stands for whatever may be at the other end, such as a load balancer. */
function peer(answer: (stream: ServerHttp2Stream) => void, ...where) {
  return listening(
    createServer().on('stream', (stream) => answer(stream.on('error', () => {}).resume())),
    ...where,
  );
}

function succeed(stream, ...chunks) {
  stream.respond(GRPC, { waitForTrailers: true });
  stream.once('wantTrailers', () => stream.sendTrailers({ 'grpc-status': '0' }));
  const next = () => (chunks.length > 0 ? stream.write(chunks.shift(), next) : stream.end());
  next();
}

function clientAt(address: string | number, options: ClientOptions = {}) {
  const client = createClient({
    address: typeof address === 'number' ? `127.0.0.1:${address}` : address,
    retryFor: 0,
    ...options,
  });
  onTestFinished(() => client.close());
  return client;
}

test('an answer may come a byte at a time, and hold fields of a later release', async () => {
  const later = frame(Buffer.concat([CALLER.subarray(5), Buffer.from([0xf8, 0x06, 1, 0xf2, 0x06, 2, 1, 2])]));
  const port = await peer((stream) => succeed(stream, ...[...later].map((byte) => Buffer.of(byte))));
  expect(await clientAt(port).getCaller()).toStrictEqual({ actor: 'on-call', authenticated: false, grants: [] });
});

const page = (status) => (stream) => {
  stream.respond({ ':status': status, 'content-type': 'text/html' });
  stream.end('<p>Sorry</p>');
};
const status = (code, message) => (stream) =>
  stream.respond({ ...GRPC, 'grpc-status': code, 'grpc-message': message }, { endStream: true });

test.each([
  ['no message', (stream) => succeed(stream), 'internal', 'BAD_RESPONSE'],
  ['two messages', (stream) => succeed(stream, CALLER, CALLER), 'internal', 'BAD_RESPONSE'],
  ['half a message', (stream) => succeed(stream, CALLER.subarray(0, 8)), 'internal', 'BAD_RESPONSE'],
  ['a message that is not protobuf', (stream) => succeed(stream, frame(Buffer.of(10, 99))), 'internal', 'BAD_RESPONSE'],
  ['no status', (stream) => [stream.respond(GRPC), stream.end(CALLER)], 'unavailable', 'CONNECTION_LOST'],
  ['a reset', (stream) => stream.close(constants.NGHTTP2_INTERNAL_ERROR), 'unavailable', 'CONNECTION_LOST'],
  ['a closed connection', (stream) => stream.session.destroy(), 'unavailable', 'CONNECTION_LOST'],
  ['only refusals', (stream) => stream.close(constants.NGHTTP2_REFUSED_STREAM), 'unavailable', 'SERVER_UNREACHABLE'],
  ['an error page of a gateway', page(502), 'unavailable', 'CONNECTION_LOST'],
  ['a page that is not found', page(404), 'unimplemented', 'UNIMPLEMENTED'],
  ['a status with no details', status(8, 'too%20large'), 'resource_exhausted', 'RESOURCE_EXHAUSTED'],
])('a call that gets %s fails', async (_name, answer, code, reason) => {
  await expect(clientAt(await peer(answer)).getCaller()).rejects.toMatchObject({ code, reason });
});

test('a change that the server refused to begin is sent again', async () => {
  let calls = 0;
  const port = await peer((stream) =>
    ++calls === 1 ? stream.close(constants.NGHTTP2_REFUSED_STREAM) : succeed(stream, frame(Buffer.alloc(0))),
  );
  await clientAt(port).forgetInput('echo');
  expect(calls).toBe(2);
});

test('a download that does not have its digest is an error', async () => {
  const message = create(DownloadFileResponseSchema, { file: { sha256: '00' }, chunk: Buffer.from('content') });
  const port = await peer((stream) => succeed(stream, frame(toBinary(DownloadFileResponseSchema, message))));
  await expect(buffer(clientAt(port).downloadFile('id'))).rejects.toMatchObject({
    code: 'data_loss',
    reason: 'FILE_DAMAGED',
  });
});

test('a wrong port or a wrong guess about TLS is named', async () => {
  const http1 = await listening(createHttp1Server());
  await expect(clientAt(http1).getCaller()).rejects.toThrow('check that this is the gRPC port');
  await expect(clientAt(http1, { tls: true }).getCaller()).rejects.toThrow('it does not speak TLS');
});

test("gRPC's forms of an address work, and others are refused", async () => {
  const folder = tempFolder();
  onTestFinished(folder.remove);
  const socket = join(folder.path, 'grpc.sock');
  const answer = (stream) => succeed(stream, CALLER);
  await peer(answer, socket);
  const port = await peer(answer);
  const other = await listening(createHttp1Server());
  const addresses = [`localhost:${port}`, `http://127.0.0.1:${port}/`, `dns:///127.0.0.1:${port}`, `unix://${socket}`];
  for (const address of [...addresses, `ipv4:127.0.0.1:${other},127.0.0.1:${port}`]) {
    expect((await clientAt(address).getCaller()).actor).toBe('on-call');
  }
  for (const address of ['', 'a b:1', 'host:99999', 'host:port', 'http://host:1/path']) {
    expect(() => createClient({ address })).toThrow('address must be host:port');
  }
});

test('an abort or a close ends a call that waits for its token or its connection', async () => {
  const mute = createHttp1Server().removeAllListeners('connection');
  const port = await listening(mute.on('connection', (socket) => socket.resume()));
  const controller = new AbortController();
  const forToken = clientAt(port, { token: () => new Promise(() => {}) }).getCaller({ signal: controller.signal });
  controller.abort('enough');
  await expect(forToken).rejects.toBe('enough');

  const client = clientAt(port);
  const forConnection = client.getCaller().catch((error) => error.reason);
  const [socket] = await once(mute, 'connection');
  client.close();
  expect(await forConnection).toBe('CLIENT_CLOSED');
  await once(socket, 'end');
  socket.destroy();
});

test('a client that is never closed holds its process only while it has calls', async () => {
  const port = await peer((stream) => succeed(stream, CALLER));
  const script = `const client = (await import('taskwarden/client')).createClient({ address: '127.0.0.1:${port}' });
    console.log((await client.getCaller()).actor, (await client.getCaller()).actor);`;
  const { code, stdout } = await run(process.execPath, ['--input-type=module', '-e', script], { cwd: ROOT });
  expect([code, stdout]).toEqual([0, 'on-call on-call\n']);
});

describe('a proxy', () => {
  afterEach(() => vi.unstubAllEnvs());

  /** Tunnels every request to `target`, or with none refuses it. */
  async function useProxy(target?: number) {
    const requests = [];
    const proxy = createHttp1Server().on('connect', ({ url, headers }, socket) => {
      requests.push([url, headers['proxy-authorization']]);
      socket.on('error', () => {});
      if (target === undefined) return socket.end('HTTP/1.1 407 Who\r\n\r\n');
      const upstream = connect(target, '127.0.0.1').on('error', () => {});
      // The server's first bytes go out with the proxy's answer.
      upstream.once('data', (first) => {
        socket.write(Buffer.concat([Buffer.from('HTTP/1.1 200 OK\r\n\r\n'), first]));
        socket.pipe(upstream).pipe(socket);
      });
    });
    const port = await listening(proxy);
    for (const name of ['grpc_proxy', 'no_grpc_proxy', 'no_proxy', 'NO_PROXY']) vi.stubEnv(name, '');
    vi.stubEnv('https_proxy', `http://app:hunter%402@127.0.0.1:${port}`);
    return { requests, port };
  }

  test('carries calls to other machines, and none to this one', async () => {
    const port = await peer((stream) => succeed(stream, CALLER));
    const { requests } = await useProxy(port);
    for (const address of [`127.0.0.1:${port}`, `localhost:${port}`, 'jobs.invalid:50051']) {
      expect((await clientAt(address).getCaller()).actor).toBe('on-call');
    }
    expect(requests).toEqual([['jobs.invalid:50051', `Basic ${btoa('app:hunter@2')}`]]);
  });

  test('that refuses is named, with its variable and the way round it', async () => {
    const { port } = await useProxy();
    await expect(clientAt('jobs.invalid:50051').getCaller()).rejects.toMatchObject({
      reason: 'SERVER_UNREACHABLE',
      message: `cannot reach jobs.invalid:50051: the proxy 127.0.0.1:${port}, which https_proxy names, answered with HTTP status 407; to connect directly, add jobs.invalid to no_proxy`,
    });
  });

  test.each([
    ['jobs.example.com', '', true],
    ['jobs.example.com', 'other.test, .Example.com', false],
    ['jobs.example.com', 'jobs.example.com:50051', false],
    ['jobs.example.com', 'jobs.example.com:443', true],
    ['jobs.example.com', 'ample.com,', true],
    ['jobs.example.com', '*', false],
    ['192.0.2.7', '192.0.2.0/24', false],
    ['192.0.2.7', '192.0.2.8,192.0.2.0/99', true],
    ['2001:db8::1', '[2001:db8::1]', false],
    ['::1', '', false],
    ['127.8.9.10', '', false],
  ])('is used for %s under no_proxy=%j: %s', (host, no_proxy, used) => {
    expect(proxyFor({ host, port: 50051 }, { http_proxy: 'http://proxy.invalid', no_proxy }) !== undefined).toBe(used);
  });
});
