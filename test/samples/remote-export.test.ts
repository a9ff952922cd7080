import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { type TestNode, tempFolder } from '../support/node.js';
import { finish, resultOf, serveSamples, start } from './samples.js';

const CSV = 'plan\nfree\n';
const states: Record<string, object> = {
  users: { state: 'pending' },
  broken: { state: 'failed', error: 'the disk is full' },
};
const requests: { dataset: string; key: unknown }[] = [];
let polls = 0;

const service = createServer(async (request, response) => {
  if (request.method === 'POST') {
    const { dataset } = (await json(request)) as { dataset: string };
    requests.push({ dataset, key: request.headers['idempotency-key'] });
    return response.writeHead(dataset in states ? 201 : 404).end(JSON.stringify({ id: dataset }));
  }
  const [, , id = '', file] = request.url?.split('/') ?? [];
  polls++;
  return response.end(file ? CSV : JSON.stringify(states[id]));
});
const data = tempFolder();
let node: TestNode;

beforeAll(async () => {
  await once(service.listen(0, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${(service.address() as AddressInfo).port}`;
  node = await serveSamples({ env: { DATA_DIR: data.path, EXPORT_SERVICE_URL: url } });
});

afterAll(async () => {
  await node?.stop();
  service.close();
  data.remove();
});

test('after a kill -9 it goes on polling, and does not ask for the export again', async () => {
  const { id } = await start(node, 'remote-export', { dataset: 'users', pollSeconds: 0.02 });
  await expect.poll(() => polls).toBeGreaterThan(2);
  await node.kill('SIGKILL');
  states.users = { state: 'done' };
  await node.restart();

  const file = `exports/${id}.csv`;
  expect(await finish(node, id)).toMatchObject({ attempt: 2, result: { file, bytes: CSV.length } });
  expect(requests.filter(({ dataset }) => dataset === 'users')).toEqual([{ dataset: 'users', key: id }]);
  expect(readFileSync(join(data.path, file), 'utf8')).toBe(CSV);
  expect(readdirSync(join(data.path, 'exports'))).toHaveLength(1);
});

test.each([
  ['broken', 'Export broken failed: the disk is full'],
  ['unknown', 'The export service answered 404 to POST /exports'],
])('the %s export fails with no retry', async (dataset, message) => {
  expect(await start(node, 'remote-export', { dataset }, true)).toMatchObject({ attempt: 1, error: { message } });
});

test('a sample that lacks its setting names it', async () => {
  const input = { collection: 'users', field: 'plan', value: 'free' };
  await expect(resultOf(node, 'mongo-backfill', input)).rejects.toThrow('Set BACKFILL_MONGODB_URL');
});
