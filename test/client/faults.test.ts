import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, beforeEach, expect, onTestFinished, test } from 'vitest';
import { type Client, createClient } from '../../src/client/index.js';
import { startNode, type TestNode, tempFolder } from '../support/node.js';
import { type Proxy as Link, startProxy } from '../support/proxy.js';
import { PLUGINS } from './plugins.js';

let node: TestNode;
let link: Link;
let direct: Client;
let client: Client;
const gates = tempFolder();

beforeAll(async () => {
  node = await startNode({ plugins: PLUGINS });
  direct = createClient({ address: node.address });
});

beforeEach(async () => {
  link = await startProxy(node.grpcPort);
  client = createClient({ address: `127.0.0.1:${link.port}`, retryFor: '50s' });
  await client.getCaller();
});

afterEach(async () => {
  client.close();
  await link.close();
});

afterAll(async () => {
  direct?.close();
  await node?.stop();
  gates.remove();
});

/** Lets a call reach the server, and breaks the connection once `applied` shows that it did. */
async function loseAnswer<T>(call: () => Promise<T>, applied: () => Promise<boolean>) {
  link.fail('dropReplies');
  const answer = call();
  answer.catch(() => {});
  await expect.poll(applied).toBe(true);
  link.fail('cut');
  link.restore();
  return answer;
}

test('a start whose answer is lost is repeated, and makes one run', async () => {
  const runs = async () => (await direct.listRuns({ task: 'echo' })).runs;
  const result = await loseAnswer(
    () => client.run('echo', { n: 1 }),
    async () => (await runs())[0]?.state === 'succeeded',
  );
  expect(result).toEqual({ n: 1 });
  expect(await runs()).toHaveLength(1);
});

test('a refusal after a lost answer says that the start may have taken effect', async () => {
  const tokens = ['first'];
  const fickle = createClient({ address: `127.0.0.1:${link.port}`, token: () => tokens.shift() ?? 'no\ntoken' });
  onTestFinished(() => fickle.close());
  await fickle.getCaller();
  tokens.push('second');
  const starting = loseAnswer(
    () => fickle.startTask('echo', { n: 'doubt' }, { requestId: 'doubt', reason: 'doubt' }),
    async () => (await direct.listRuns({ task: 'echo' })).runs[0]?.reason === 'doubt',
  );
  await expect(starting).rejects.toMatchObject({ code: 'invalid_argument', metadata: { request_id: 'doubt' } });
});

test('a misspelt option of the client is refused', () => {
  expect(() => createClient({ ssl: true })).toThrow('ssl is not an option');
});

test('an append whose answer is lost adds its items once', async () => {
  const { id } = await direct.startBatch('echo', [{ n: 1 }], { keepOpen: true });
  const batch = await loseAnswer(
    () => client.appendBatch(id, [{ n: 2 }]),
    async () => (await direct.getBatch(id)).counts.total === 2,
  );
  expect(batch.counts.total).toBe(2);
});

test('a change whose answer is lost is reported, and not repeated', async () => {
  const pausing = loseAnswer(
    () => client.pauseTask('kept'),
    async () => {
      const paused = (await direct.listTasks()).tasks.some((task) => task.name === 'kept' && task.paused);
      return paused && !(await direct.resumeTask('kept')).paused;
    },
  );
  await expect(pausing).rejects.toMatchObject({ code: 'unavailable', reason: 'CONNECTION_LOST' });
  expect((await direct.listTasks()).tasks.some((task) => task.paused)).toBe(false);
});

test('batch results resume without gap or repeat', async () => {
  const { id } = await direct.startBatch('echo', [{ n: 0 }], { keepOpen: true });
  const seen: number[] = [];
  for await (const { index } of client.batchResults(id)) {
    seen.push(index);
    if (index % 10 !== 0 || index > 20) continue;
    link.fail('cut');
    const inputs = Array.from({ length: 10 }, (_, n) => ({ n: index + n + 1 }));
    await direct.appendBatch(id, inputs, { close: index === 20 });
    link.restore();
  }
  expect(seen).toEqual([...Array(31).keys()]);
});

test('a call gives up after retryFor, naming the cause and its request id', async () => {
  link.fail('cut');
  await expect(client.run('echo', {}, { retryFor: 300, requestId: 'mine' })).rejects.toMatchObject({
    code: 'unavailable',
    message: expect.stringContaining(`127.0.0.1:${link.port}`),
    metadata: { request_id: 'mine' },
  });
  await expect(client.watch({}, { retryFor: 100 }).next()).rejects.toMatchObject({ code: 'unavailable' });
  await expect(client.listTasks({ signal: AbortSignal.timeout(100) })).rejects.toMatchObject({ name: 'TimeoutError' });
});

test('a wait, a watch and a change that was never sent all outlast a killed server', async () => {
  const input = { file: join(gates.path, 'restart') };
  const { run } = await direct.startTask('gate', input);
  const result = client.run('gate', input);
  await expect
    .poll(async () => (await direct.listAuditEvents({ runId: run.id })).events.map((e) => e.outcome))
    .toContain('joined');
  const seen: string[] = [];
  for await (const update of client.watch({ runId: run.id })) {
    const step = update.log ? `${update.log.attempt} ${update.log.message}` : `${update.run?.state}`;
    if (update.log || step !== seen.findLast((earlier) => !earlier.includes(' '))) seen.push(step);
    if (step !== '1 waiting') continue;
    await node.kill();
    await expect
      .poll(() => direct.getCaller({ retryFor: 0 }).catch((error) => error.reason))
      .toBe('SERVER_UNREACHABLE');
    const paused = direct.pauseTask('nothing');
    gates.write('restart', '');
    await node.restart({ samePorts: true });
    expect((await paused).paused).toBe(true);
  }
  expect(seen).toEqual(['queued', 'running', '1 waiting', 'queued', 'running', '2 waiting', '2 through', 'succeeded']);
  expect(await result).toBe('opened');
});
