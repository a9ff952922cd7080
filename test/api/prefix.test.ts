import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { startNode, type TestNode, tempFolder } from '../support/node.js';
import { clientOf, ECHO, opened, tokenEntry } from './fixture.js';

const folder = tempFolder({ 'auth.json': JSON.stringify({ tokens: [tokenEntry('on-call', 'operator')] }) });
let node: TestNode;

beforeAll(async () => {
  // The path of every RPC begins with this prefix too, but for its last slash.
  const args = ['--auth', join(folder.path, 'auth.json'), '--public-url', 'https://ops.example.com/taskwarden'];
  node = await startNode({ plugins: { 'echo.js': ECHO }, args });
});
afterAll(async () => {
  await node?.stop();
  folder.remove();
});

describe.each([
  ['keeps', (path) => path],
  ['removes', (path) => path.slice('/taskwarden'.length)],
])('behind a sign-in proxy that %s its prefix', (_name, rewrite) => {
  const added = { authorization: 'Bearer on-call', cookie: `session=${'x'.repeat(20_000)}` };
  const proxy = createServer((incoming, outgoing) => {
    const options = { method: incoming.method, headers: { ...incoming.headers, ...added } };
    const upstream = request(node.url + rewrite(incoming.url), options, (answer) => {
      answer.pipe(outgoing.writeHead(answer.statusCode, answer.headers));
    });
    incoming.pipe(upstream.on('error', () => outgoing.destroy()));
    outgoing.on('close', () => upstream.destroy());
  });
  let base: string;
  beforeAll(async () => {
    await once(proxy.listen(0, '127.0.0.1'), 'listening');
    base = `http://127.0.0.1:${proxy.address().port}/taskwarden`;
  });
  afterAll(() => proxy.close().closeAllConnections());

  test('the panel and its files load', async () => {
    const page = await (await fetch(`${base}/`)).text();
    const assets = [...page.matchAll(/(?:src|href)="([^"]+)"/g)].map(([, asset]) => new URL(asset, `${base}/`).href);
    expect(assets.length).toBeGreaterThan(0);
    for (const asset of assets) expect([asset.startsWith(base), (await fetch(asset)).status]).toEqual([true, 200]);
  });

  test('calls and watches need no token, and a watch asks not to be buffered', async () => {
    const client = clientOf({ httpPort: `${proxy.address().port}/taskwarden` }, 'Connect');
    expect((await client.startTask({ task: 'echo' })).run.actor).toBe('on-call');
    let buffering: string | null = null;
    const leaving = new AbortController();
    const onHeader = (headers) => {
      buffering = headers.get('x-accel-buffering');
    };
    await opened(client.watchStatus({}, { signal: leaving.signal, onHeader }));
    leaving.abort();
    expect(buffering).toBe('no');
  });

  test("another site's page can neither send a form nor get leave for more", async () => {
    const url = `${base}/taskwarden.v1.TaskService/StartTask`;
    const origin = 'https://other.example';
    for (const type of [
      'text/plain',
      'application/x-www-form-urlencoded',
      'multipart/form-data',
      'text/plain; application/json',
    ]) {
      const answer = await fetch(url, {
        method: 'POST',
        headers: { origin, 'content-type': type },
        body: '{"task":"echo"}',
      });
      expect(answer.status).toBe(415);
    }
    const preflight = await fetch(url, {
      method: 'OPTIONS',
      headers: { origin, 'access-control-request-method': 'POST' },
    });
    expect(preflight.headers.has('access-control-allow-origin')).toBe(false);
  });
});

test('the prefix without its slash leads to the panel, and probes stay at the root', async () => {
  expect((await fetch(`${node.url}/taskwarden`)).url).toBe(`${node.url}/taskwarden/`);
  expect((await fetch(`${node.url}/readyz`)).status).toBe(200);
});
