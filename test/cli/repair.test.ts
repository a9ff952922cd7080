import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { type Client, createClient } from '../../src/client/index.js';
import { startNode, type TestNode, tempFolder } from '../support/node.js';
import { jsonLines, taskwarden } from './taskwarden.js';

const PLUGINS = {
  'needs.js': `import { existsSync } from 'node:fs';
  export default {
    whenBusy: 'queue',
    run({ file, n }) {
      if (file && !existsSync(file)) throw new Error('missing');
      return n;
    },
  };`,
  'parent.js': `export default {
    resumable: true,
    async run(_input, ctx) {
      const n = await ctx.ask('how-many', { question: 'How many?', schema: { type: 'integer', minimum: 1 } });
      return ctx.call('child', 'needs', { n });
    },
  };`,
};

let node: TestNode;
let client: Client;
const folder = tempFolder();
const cli = (args: string) =>
  taskwarden(args.split(' '), { env: { TASKWARDEN_SERVER: node.address, TZ: 'Asia/Tokyo' } });

beforeAll(async () => {
  node = await startNode({ plugins: PLUGINS });
  client = createClient({ address: node.address });
});

afterAll(async () => {
  client?.close();
  await node?.stop();
  folder.remove();
});

test("one command runs last night's failures again, once its count is confirmed", async () => {
  const file = join(folder.path, 'fixed');
  for (const input of [{ n: 1, file }, { n: 2 }, { n: 3, file }])
    await client.startTask('needs', input, { wait: true });
  folder.write('fixed', '');
  expect(await cli('retry --since yesterday')).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/would retry 2 runs.*--yes/),
  });
  expect((await cli('retry --since yesterday --yes')).stdout).toBe('Retried 2 runs\n');
  await expect.poll(async () => (await client.listRuns({ state: 'succeeded' })).runs).toHaveLength(3);
  expect((await cli('runs --state failed')).stdout.match(/\(retried\) missing/g)).toHaveLength(2);
  expect((await cli('retry --since yesterday --yes')).stdout).toMatch(/^0 runs/);
});

test("batches retry runs only a batch's failures", async () => {
  const file = join(folder.path, 'later');
  const { id } = await client.startBatch('needs', [{ n: 4 }, { n: 5, file }]);
  for await (const _ of client.batchResults(id));
  folder.write('later', '');
  const { code, stdout } = await cli(`batches retry ${id}`);
  expect([code, jsonLines(stdout)]).toMatchObject([0, [{ state: 'succeeded', result: 5 }]]);
});

test('a run starts at a time on the local clock, and is found and cancelled by its label', async () => {
  const { stdout, stderr } = await cli(
    'run needs --at 2099-01-31T02:00 --start-by 06:00 --label ticket=OPS-1 --detach --json',
  );
  expect(stderr).toContain('Starts at 2099-01-31 02:00:00 Asia/Tokyo (2099-01-30T17:00:00Z)');
  expect(JSON.parse(stdout)).toMatchObject({ startBy: '2099-01-30T21:00:00.000Z', labels: { ticket: 'OPS-1' } });
  const other = await client.startTask('needs', { n: 6 }, { startAt: '2099-01-01T00:00:00Z' });
  expect((await cli('cancel --label ticket=OPS-1 --yes')).stdout).toBe('Cancelled 1 run\n');
  expect((await client.getRun(other.run.id)).state).toBe('queued');
});

test('a question is shown, its answer is typed and checked, and the run lists its child', async () => {
  const { run } = await client.startTask('parent');
  await expect.poll(async () => (await client.getRun(run.id)).waits).toHaveLength(1);
  expect((await cli('runs parent')).stdout).toContain(`taskwarden answer ${run.id} how-many <integer>`);
  expect(await cli('answer parent how-meny 7')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('It asks how-many'),
  });
  expect((await cli('answer parent how-many 7')).code).toBe(0);
  await expect.poll(async () => (await client.getRun(run.id)).result).toBe(7);
  expect((await cli('runs parent')).stdout).toMatch(/Children.*\n {2}run +\w+ +needs +succeeded/);
});

test('limits are set and cleared one at a time', async () => {
  expect((await cli('limits needs --concurrency 3 --rate 100/5m')).stdout).toMatch(
    /Concurrency +3, in place.*Rate +100\/5m/s,
  );
  const { override } = JSON.parse((await cli('limits needs --clear rate --json')).stdout);
  expect([override.concurrency, override.rate]).toEqual([3, undefined]);
});
