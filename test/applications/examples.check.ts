import { execFile } from 'node:child_process';
import { cpSync } from 'node:fs';
import { basename, join } from 'node:path';
import { promisify } from 'node:util';
import { MongoClient } from 'mongodb';
import { expect, onTestFinished, test } from 'vitest';
import { startMongo } from '../support/mongo.js';
import { ROOT, startNode, type TestNode, tempFolder } from '../support/node.js';
import { findTool } from '../support/tools.js';
import { startPostgres } from './postgres.js';

const run = promisify(execFile);
const grpcurl = findTool('grpcurl');

/** Installs a copy of an example, fills its database with the application's own tools, and serves its tasks. */
async function serveExample(name: string, env: Record<string, string>): Promise<TestNode> {
  const folder = tempFolder();
  onTestFinished(folder.remove);
  const filter = (path: string) => !['node_modules', 'dist'].includes(basename(path));
  cpSync(join(ROOT, 'examples', name), folder.path, { recursive: true, filter });
  const options = { cwd: folder.path, env: { ...process.env, ...env } };
  await run('npm', ['ci', '--include=dev', '--ignore-scripts', '--no-audit', '--prefer-offline'], options);
  await run('npm', ['run', 'seed'], options);
  const node = await startNode({ plugins: join(folder.path, 'plugins'), env });
  onTestFinished(() => node.stop());
  expect((await call(node, 'ListTasks', {})).loadErrors).toBeUndefined();
  return node;
}

async function call(node: TestNode, method: string, request: object) {
  return JSON.parse(await printed(node, method, request));
}

async function printed(node: TestNode, method: string, request: object): Promise<string> {
  const args = ['-plaintext', '-d', JSON.stringify(request), node.address, `taskwarden.v1.TaskService/${method}`];
  return (await run(grpcurl as string, args)).stdout;
}

/** Kills the node in the middle of a backfill, and gives the result that the restarted node reaches. */
async function backfillThroughCrash(node: TestNode, task: string): Promise<unknown> {
  const { id: runId } = (await call(node, 'StartTask', { task, input: { pageSize: 10, pauseMs: 200 } })).run;
  const read = async () => (await call(node, 'GetRun', { runId })).run;
  await expect.poll(async () => Number((await read()).progress?.done ?? 0)).toBeGreaterThan(0);
  await node.restart();
  await expect.poll(async () => (await read()).finishedAt).toBeDefined();

  const finished = await read();
  expect(finished, JSON.stringify(finished.error)).toMatchObject({ state: 'RUN_STATE_SUCCEEDED', attempt: 2 });
  const starts = (await printed(node, 'WatchStatus', { runId })).match(/(?<=starting after \w+ )\w+/g);
  expect(starts).toEqual(['0', expect.not.stringMatching(/^0$/)]);
  return finished.result;
}

test.runIf(grpcurl)('a NestJS application backfills PostgreSQL through its own services', async () => {
  const postgres = await startPostgres();
  onTestFinished(() => postgres.stop());
  const node = await serveExample('nest-typeorm', { DATABASE_URL: postgres.url });
  const tiers = () => postgres.query('select tier, revision, count(*) from customers group by 1, 2 order by 1');
  expect(await tiers()).toEqual(['|1|300']);

  expect(await backfillThroughCrash(node, 'assign-tiers')).toEqual({ customers: 300 });
  expect(await tiers()).toEqual(['gold|2|100', 'standard|2|200']);

  expect(await node.kill('SIGTERM')).toBe(0);
  await expect.poll(() => node.output.join('\n')).toContain('The shop has closed');
});

test.runIf(grpcurl && findTool('mongod'))('two tasks share the model of a Mongoose application', async () => {
  const mongo = await startMongo();
  onTestFinished(() => mongo.stop());
  const url = mongo.url();
  const node = await serveExample('mongoose', { MONGODB_URL: url });
  const domains = async () => (await call(node, 'StartTask', { task: 'count-domains', wait: true })).run.result;
  expect(await domains()).toEqual({ unknown: 300 });

  expect(await backfillThroughCrash(node, 'fill-domains')).toEqual({ users: 300 });
  expect(await domains()).toEqual({ 'example.com': 200, 'example.org': 100 });
  const client = await MongoClient.connect(url);
  onTestFinished(() => client.close());
  expect(await client.db().collection('users').distinct('__v'), 'each user was written once').toEqual([1]);

  expect(await node.kill('SIGTERM')).toBe(0);
  await expect.poll(() => node.output.filter((line) => line.includes('The database is closed'))).toHaveLength(2);
});
