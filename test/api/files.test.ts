import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createReadStream, openAsBlob, writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { create, toBinary } from '@bufbuild/protobuf';
import { Code } from '@connectrpc/connect';
import { credentials, Client as GrpcClient, Metadata } from '@grpc/grpc-js';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { type Client, createClient } from '../../src/client/index.js';
import { UploadFileRequestSchema } from '../../src/gen/taskwarden/v1/task_service_pb.js';
import { startNode, type TestNode, tempFolder } from '../support/node.js';
import { startProxy } from '../support/proxy.js';
import { clientOf, ECHO, failureOf, metric, tokenEntry } from './fixture.js';

const MIB = 1024 * 1024;
const task = 'billing-import';
const tokens = [
  tokenEntry('admin', 'admin'),
  tokenEntry('viewer', 'viewer'),
  tokenEntry('payroll', 'admin', ['payroll-*']),
];
const folder = tempFolder({ 'auth.json': JSON.stringify({ tokens }) });
const as = (token) => ({ authorization: `Bearer ${token}` });
const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');
let node: TestNode;
let client: Client;

beforeAll(async () => {
  const args = ['--auth', join(folder.path, 'auth.json'), '--max-file', '8MiB'];
  node = await startNode({ plugins: { [`${task}.js`]: ECHO }, args, token: 'admin' });
  client = createClient({ address: node.address, token: 'admin' });
});
afterAll(async () => {
  client?.close();
  await node?.stop();
  folder.remove();
});

const put = (name, body, token = 'admin', headers = {}) =>
  fetch(`${node.url}/files?${new URLSearchParams({ task, name })}`, {
    method: 'PUT',
    body,
    duplex: 'half',
    headers: { ...as(token), ...headers },
  });
const get = (id, headers = {}, method = 'GET') =>
  fetch(`${node.url}/files/${id}`, { method, headers: { ...as('viewer'), ...headers } });
const digestOf = async (id) => sha256(await buffer(client.downloadFile(id)));
const storedUploads = () => metric(node, 'taskwarden_calls_total{rpc="UploadFile",code="ok"}', as('admin'));

async function endedUploads() {
  const text = await (await fetch(`${node.url}/metrics`, { headers: as('admin') })).text();
  return [...text.matchAll(/rpc="UploadFile".* (\d+)$/gm)].reduce((sum, [, count]) => sum + Number(count), 0);
}

async function* messages(first, bytes = Buffer.alloc(0), ...last) {
  yield first;
  for (let at = 0; at < bytes.length; at += 100_000) yield { chunk: bytes.subarray(at, at + 100_000) };
  yield* last;
}

describe('the streams of gRPC', () => {
  test('carry a file both ways, and from an offset', async () => {
    const bytes = randomBytes(MIB + 1);
    const { file } = await node.client.uploadFile(
      messages({ task, name: 'rows.csv', chunk: bytes.subarray(0, 9) }, bytes.subarray(9)),
    );
    expect(file).toMatchObject({ name: 'rows.csv', size: BigInt(bytes.length), sha256: sha256(bytes) });
    for (const protocol of ['gRPC', 'Connect', 'gRPC-Web']) {
      const parts = [];
      for await (const part of clientOf(node, protocol, 'viewer').downloadFile({ fileId: file.id, offset: 700_000n }))
        parts.push(part);
      expect(parts[0].file).toEqual(file);
      expect(sha256(Buffer.concat(parts.map(({ chunk }) => chunk)))).toBe(sha256(bytes.subarray(700_000)));
    }
    const past = await failureOf(node.client.downloadFile({ fileId: file.id, offset: file.size + 1n }));
    expect(past).toMatchObject({ code: Code.OutOfRange, reason: 'OFFSET_OUT_OF_RANGE' });
  });

  test.each([
    ['no message', async function* () {}, 'MALFORMED_REQUEST'],
    ['a second file', () => messages({ task, name: 'a' }, undefined, { name: 'b' }), 'INVALID_REQUEST'],
    ['less than its size', () => messages({ task, name: 'a', size: 2n }, Buffer.of(1)), 'INVALID_REQUEST'],
    ['a negative size', () => messages({ task, name: 'a', size: -1n }), 'INVALID_REQUEST'],
    ['more than the limit', () => messages({ task, name: 'a' }, Buffer.alloc(9 * MIB)), 'FILE_TOO_LARGE'],
  ])('refuse an upload with %s', async (_name, make, reason) => {
    expect(await failureOf(node.client.uploadFile(make()))).toMatchObject({ reason });
  });

  test('work as Connect on the HTTP port', async () => {
    const envelope = (message) => {
      const json = Buffer.from(JSON.stringify(message));
      return Buffer.concat([Buffer.of(0, 0, 0, 0, json.length), json]);
    };
    const body = Buffer.concat(
      [{ task, name: 'a.txt' }, { chunk: btoa('one, ') }, { chunk: btoa('two') }].map(envelope),
    );
    const headers = { ...as('admin'), 'content-type': 'application/connect+json' };
    const send = async (body) =>
      (await fetch(`${node.url}/taskwarden.v1.TaskService/UploadFile`, { method: 'POST', headers, body })).text();
    expect(await send(body)).toContain(sha256('one, two'));
    expect(await send(body.subarray(0, -3))).toContain('ends in the middle of a message');
  });
});

describe('plain HTTP', () => {
  test('carries a file both ways, and continues a download', async () => {
    const bytes = randomBytes(2 * MIB);
    const { file } = await (await put('rows.csv', bytes)).json();
    expect(file).toMatchObject({ name: 'rows.csv', size: `${bytes.length}`, sha256: sha256(bytes) });
    expect(sha256(await (await get(file.id)).bytes())).toBe(file.sha256);
    expect((await get(file.id, {}, 'HEAD')).headers.get('content-length')).toBe(file.size);
    const rest = await get(file.id, { range: 'bytes=5-' });
    expect([rest.status, rest.headers.get('content-range')]).toEqual([
      206,
      `bytes 5-${bytes.length - 1}/${bytes.length}`,
    ]);
    expect(sha256(await rest.bytes())).toBe(sha256(bytes.subarray(5)));
    for (const from of [bytes.length, bytes.length + 1])
      expect((await get(file.id, { range: `bytes=${from}-` })).status).toBe(416);
    expect((await get(`twfile_${'0'.repeat(32)}`)).status).toBe(404);
  });

  test('never offers a download as a page, a path or a header', async () => {
    const { file } = await (await put('../é "x"\r\nset-cookie: a\u202e.html', '<h1>Report</h1>')).json();
    expect(Object.fromEntries((await get(file.id)).headers)).toMatchObject({
      'content-type': 'application/octet-stream',
      'x-content-type-options': 'nosniff',
      'content-security-policy': "default-src 'none'; sandbox",
      'content-disposition': `attachment; filename="___ _x___set-cookie_ a_.html"; filename*=UTF-8''__%C3%A9%20%22x%22__set-cookie%3A%20a_.html`,
    });
  });

  test('refuses a file over the limit, a form and a POST, with the cause', async () => {
    const large = Buffer.alloc(9 * MIB);
    for (const body of [large, new Blob([large]).stream()]) {
      expect(await (await put('large', body)).json()).toMatchObject({
        code: 'resource_exhausted',
        message: expect.stringContaining('--max-file'),
      });
    }
    expect((await (await put('form', new FormData())).json()).message).toContain('must be the file itself');
    const post = await fetch(`${node.url}/files?task=${task}&name=a`, {
      method: 'POST',
      headers: as('admin'),
      body: 'a',
    });
    expect([post.status, await post.text()]).toEqual([405, expect.stringContaining('curl -T')]);
  });
});

test("an upload takes an operator of its task, and a download one of that task's readers", async () => {
  const { id } = await client.uploadFile(task, 'private.txt', Buffer.from('private'));
  for (const token of ['viewer', 'payroll']) {
    expect((await put('a', 'a', token)).status).toBe(403);
    const failure = await failureOf(clientOf(node, 'gRPC', token).uploadFile(messages({ task, name: 'a' })));
    expect(failure.reason).toBe('ROLE_REQUIRED');
    const { events } = await client.listAuditEvents({ actor: token, action: 'file.upload' });
    expect(events).toMatchObject([
      { outcome: 'denied', task },
      { outcome: 'denied', task },
    ]);
  }
  expect((await get(id, as('payroll'))).status).toBe(403);
  expect((await failureOf(clientOf(node, 'gRPC', 'payroll').downloadFile({ fileId: id }))).reason).toBe(
    'ROLE_REQUIRED',
  );
  expect([(await get(id, as('guess'))).status, (await put('a', 'a', 'guess')).status]).toEqual([401, 401]);
});

describe('an upload that breaks off stores nothing', () => {
  /** More than the sockets and windows hold, so the node has begun to read by the time that it has all been sent. */
  const half = () => randomBytes(6 * MIB);
  async function* thenFail(parts, fail) {
    yield* parts;
    throw fail();
  }

  test.each([
    [
      'the Node client',
      () =>
        client.uploadFile(
          task,
          'half',
          thenFail([half()], () => new Error('the disk failed')),
        ),
    ],
    [
      'another gRPC client',
      () => {
        const cancel = new AbortController();
        return node.client.uploadFile(
          thenFail(messages({ task, name: 'half' }, half()), () => cancel.abort()),
          { signal: cancel.signal },
        );
      },
    ],
    [
      'grpc-js, which ends its stream before it cancels',
      () => {
        const grpc = new GrpcClient(node.address, credentials.createInsecure(), { 'grpc.enable_http_proxy': 0 });
        onTestFinished(() => grpc.close());
        const headers = Metadata.fromHttp2Headers(as('admin'));
        const encode = (fields) =>
          Buffer.from(toBinary(UploadFileRequestSchema, create(UploadFileRequestSchema, fields)));
        return new Promise((resolve, reject) => {
          const call = grpc.makeClientStreamRequest(
            '/taskwarden.v1.TaskService/UploadFile',
            encode,
            String,
            headers,
            (error) => (error ? reject(error) : resolve('stored')),
          );
          call.write({ task, name: 'half', chunk: randomBytes(3 * MIB) });
          call.write({ chunk: randomBytes(3 * MIB) }, () => call.cancel());
        });
      },
    ],
    [
      'plain HTTP',
      async () => {
        const sent = request(`${node.url}/files?task=${task}&name=half`, { method: 'PUT', headers: as('admin') });
        sent.write(half(), () => sent.destroy());
        await once(sent, 'response');
      },
    ],
  ])('from %s', async (_name, upload) => {
    const [stored, ended] = [await storedUploads(), await endedUploads()];
    await expect(upload()).rejects.toBeDefined();
    await expect.poll(endedUploads).toBe(ended + 1);
    expect(await storedUploads()).toBe(stored);
  });
});

describe('the Node client', () => {
  test('uploads bytes, a Blob or a stream, and the same content gets the same id', async () => {
    const bytes = randomBytes(MIB);
    const path = join(folder.path, 'upload.bin');
    writeFileSync(path, bytes);
    const file = await client.uploadFile(task, 'upload.bin', bytes);
    for (const content of [await openAsBlob(path), createReadStream(path)])
      expect(await client.uploadFile(task, 'upload.bin', content)).toEqual(file);
    expect(await client.getFile(file.id)).toEqual({
      id: file.id,
      name: 'upload.bin',
      size: MIB,
      sha256: sha256(bytes),
    });
    expect(await digestOf(file.id)).toBe(file.sha256);
    expect(await digestOf((await client.uploadFile(task, 'empty', Buffer.alloc(0))).id)).toBe(sha256(''));
  });

  test("reports a stream's own error, and a refusal that comes while it sends", async () => {
    await expect(client.uploadFile(task, 'a', createReadStream(join(folder.path, 'absent')))).rejects.toMatchObject({
      code: 'ENOENT',
    });
    await expect(client.uploadFile(task, 'a', 'a/path')).rejects.toThrow('content must be bytes, a Blob, or a stream');
    await expect(client.uploadFile(task, 'a', Buffer.alloc(9 * MIB))).rejects.toMatchObject({
      reason: 'FILE_TOO_LARGE',
    });
  });

  test('resumes a download after a cut, and does not repeat a stream that it has begun', async () => {
    const link = await startProxy(node.grpcPort);
    const distant = createClient({ address: `127.0.0.1:${link.port}`, token: 'admin' });
    onTestFinished(() => Promise.all([distant.close(), link.close()]));
    const cut = () => [link.fail('cut'), link.restore()];
    const file = await client.uploadFile(task, 'large', randomBytes(6 * MIB));
    const chunks = [];
    for await (const chunk of distant.downloadFile(file.id)) if (chunks.push(chunk) === 2) cut();
    expect(sha256(Buffer.concat(chunks))).toBe(file.sha256);

    async function* interrupted() {
      yield randomBytes(MIB);
      cut();
      yield randomBytes(4 * MIB);
    }
    await expect(distant.uploadFile(task, 'a', interrupted())).rejects.toMatchObject({ reason: 'CONNECTION_LOST' });
  });
});
