import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import manifest from '../../package.json' with { type: 'json' };
import { createClient } from '../../src/client/index.js';
import { startMongo } from '../support/mongo.js';
import { startNode, type TestNode, tempFolder } from '../support/node.js';
import { findTool } from '../support/tools.js';
import { ECHO, metric, tokenEntry } from './fixture.js';

const hold = (description) =>
  `export default { description: '${description}', run: (_input, ctx) => ctx.sleep('1h') };`;

describe.skipIf(!findTool('mongod'))('two nodes with different versions of a task', () => {
  const tokens = [tokenEntry('admin', 'admin'), tokenEntry('limited', 'viewer', ['echo'])];
  const folder = tempFolder({ 'auth.json': JSON.stringify({ tokens }) });
  const asAdmin = { authorization: 'Bearer admin' };
  let mongo: Awaited<ReturnType<typeof startMongo>>;
  let nodes: TestNode[] = [];

  function clientAs(token) {
    const client = createClient({ address: nodes[0].address, token });
    onTestFinished(() => client.close());
    return client;
  }

  beforeAll(async () => {
    mongo = await startMongo();
    const store = mongo.url('nodes');
    const args = ['--auth', join(folder.path, 'auth.json'), '--threads', '3'];
    nodes = await Promise.all(
      ['old', 'new'].map((version) =>
        startNode({ plugins: { 'echo.js': ECHO, 'hold.js': hold(version) }, store, args }),
      ),
    );
  });
  afterAll(async () => {
    await Promise.all(nodes.map((node) => node.stop()));
    await mongo?.stop();
    folder.remove();
  });

  test('are listed with their threads, runs, release and versions', async () => {
    const client = clientAs('admin');
    const { id } = (await client.startTask('hold')).run;
    await expect.poll(async () => (await client.getRun(id)).state).toBe('running');
    const run = await client.getRun(id);
    const listed = await client.listNodes();
    expect(listed.nodes).toMatchObject(
      nodes
        .map(({ nodeId }) => nodeId)
        .sort()
        .map((id) => ({
          id,
          live: true,
          answering: id === nodes[0].nodeId,
          release: manifest.version,
          threads: 3,
          busyThreads: Number(id === run.node),
          runningCount: Number(id === run.node),
          tasks: [{ name: 'echo' }, { name: 'hold' }],
        })),
    );
    const versions = listed.nodes.map(({ tasks }) => tasks[1].version).sort();
    expect(listed.skew).toEqual([{ task: 'hold', versions }]);
    expect(versions).toContain(run.version);
    await client.cancelRun(id);
  });

  test('show a limited caller only its own tasks', async () => {
    const listed = await clientAs('limited').listNodes();
    expect(listed).toMatchObject({ nodes: [{ tasks: [{ name: 'echo' }] }, { tasks: [{ name: 'echo' }] }], skew: [] });
  });

  test('show the skew in the metrics, until one of them leaves', async () => {
    const versionsOf = (task) => metric(nodes[0], `taskwarden_task_versions{task="${task}"}`, asAdmin);
    await expect.poll(() => versionsOf('hold')).toBe(2);
    expect(await versionsOf('echo')).toBe(1);
    expect(await metric(nodes[0], `taskwarden_build_info{release="${manifest.version}"}`, asAdmin)).toBe(1);
    await nodes[1].kill('SIGTERM');
    await expect.poll(() => versionsOf('hold')).toBe(1);
    expect(await clientAs('admin').listNodes()).toMatchObject({ nodes: [{ answering: true }], skew: [] });
  });
});
