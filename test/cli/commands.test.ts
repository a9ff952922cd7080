import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { type Client, createClient } from '../../src/client/index.js';
import { PLUGINS } from '../client/plugins.js';
import { startNode, type TestNode, tempFolder } from '../support/node.js';
import { startProxy } from '../support/proxy.js';
import { jsonLines, launch, taskwarden } from './taskwarden.js';

let node: TestNode;
let client: Client;
const folder = tempFolder();
const start = (...args: string[]) =>
  launch(args, { cwd: folder.path, env: { TASKWARDEN_SERVER: node.address, FORCE_COLOR: '1' } });
const cli = (...args: string[]) => start(...args).done;

beforeAll(async () => {
  node = await startNode({ plugins: { ...PLUGINS, 'broken.ts': 'export default {' } });
  client = createClient({ address: node.address });
});

afterAll(async () => {
  client?.close();
  await node?.stop();
  folder.remove();
});

describe('run', () => {
  test('types its flags from the schema, and prints only the result on stdout', async () => {
    const flags = '--id 007 --amount -1.5 --dry-run --quiet --page-size=9 --tags 1 --tags b'.split(' ');
    const { code, stdout, stderr } = await cli('run', 'typed', ...flags);
    expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
    expect(JSON.parse(stdout)).toEqual({ id: '007', amount: -1.5, dryRun: true, pageSize: 9, tags: ['1', 'b'] });
  });

  test('reaches a field that is named like an option, and says so to one who missed it', async () => {
    const both = await cli('run', 'typed', '--id', 'a', '--timeout', '1m', '--input.timeout', '3', '--json');
    expect(JSON.parse(both.stdout)).toMatchObject({ timeoutMs: 60_000, result: { timeout: 3 } });
    expect((await cli('run', 'typed', '--id', 'a', '--timeout', '1m')).stderr).toContain('--input.timeout sets');
    expect((await cli('run', 'typed', '--help')).stdout).toMatch(
      /--id <string> +The account \(required\).*--input\.timeout/s,
    );
  });

  test('reads its input from a file or stdin, under its flags', async () => {
    const stdin = Buffer.from('\ufeff{"id": "é", "amount": 1}\r\n', 'utf16le');
    const { stdout } = await taskwarden(['run', 'typed', '--input', '@-', '--amount', '2', '--server', node.address], {
      stdin,
    });
    expect(JSON.parse(stdout)).toMatchObject({ id: 'é', amount: 2 });
    folder.write('broken.json', '{\n"id": "a",\n}');
    expect(await cli('run', 'typed', '--input', '@broken.json')).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('Line 3'),
    });
  });

  test('prints and saves a text result without quotes', async () => {
    expect((await cli('run', 'shout', '--text', 'a,"b"', '--raw')).stdout).toBe('a,"b"\n');
    expect((await cli('run', 'shout', '--text', 'c,"d"', '--output', 'said.csv')).stdout).toBe('');
    expect((await cli('run', 'shout', '--text', 'e', '--fail', '--output', 'said.csv')).code).toBe(1);
    expect(readFileSync(join(folder.path, 'said.csv'), 'utf8')).toBe('c,"d"');
  });

  test.each([
    ['typed --id bad', 1, /Error: refused bad.*typed\.ts.*caused by RangeError: too far/s],
    ['typed --id a --page-size 0', 2, /input\.pageSize must be >= 1/],
    ['typed --id a --timeout 30', 2, /30s/],
    ['tpyed', 3, /did you mean typed/],
    ['broken', 3, /broken\.ts failed to load/],
    ['gate --file /never --timeout 50ms', 5, /timed_out/],
  ])('%s exits with %i', async (args, code, message) => {
    expect(await cli('run', ...args.split(' '))).toEqual({ code, stdout: '', stderr: expect.stringMatching(message) });
  });

  test('leaves the run going at Ctrl-C, to be watched and cancelled', async () => {
    const following = start('run', 'gate', '--file', join(folder.path, 'never'));
    await expect.poll(() => following.output.stderr).toContain('waiting');
    following.child.kill('SIGINT');
    const { code, stderr } = await following.done;
    const id = /taskwarden cancel (\w+)/.exec(stderr)?.[1] as string;
    expect(code).toBe(130);
    expect((await client.getRun(id)).state).toBe('running');

    const watching = cli('watch', id);
    expect((await cli('cancel', id, '--reason', 'enough')).code).toBe(0);
    expect(await watching).toMatchObject({ code: 6, stderr: expect.stringContaining('waiting') });
  });
});

test('watch gives each past change of a run the time that the audit trail has for it', async () => {
  await client.pauseTask('kept');
  const { id } = (await client.startTask('kept', { n: 2 })).run;
  await client.pauseRun(id);
  await client.resumeRun(id);
  await client.resumeTask('kept');
  await cli('watch', id);
  const { events } = await client.listAuditEvents({ runId: id });
  const timeOf = (action) => events.find((event) => event.action === action).time;
  expect((await cli('watch', id)).stderr.split('\n').slice(0, 3)).toEqual([
    `${timeOf('run.pause')} paused`,
    `${timeOf('run.resume')} queued`,
    `${timeOf('run.claim')} running`,
  ]);
});

test('pauses, resumes, retries and forgets', async () => {
  expect((await cli('pause', '--task', 'kept')).stdout).toBe('Task kept idle, paused\n');
  const id = (await cli('run', 'kept', '--n', '1', '--detach')).stdout.trim();
  expect((await cli('pause', id)).stdout).toBe(`Run ${id} paused\n`);
  expect((await cli('resume', id)).stdout).toBe(`Run ${id} queued\n`);
  expect((await cli('forget', 'kept', '--n', '1')).stdout).toBe(`Run ${id} cancelled\n`);
  expect(JSON.parse((await cli('retry', id, '--json')).stdout)).toMatchObject({ retryOf: id, state: 'queued' });
  expect(JSON.parse((await cli('resume', '--task', 'kept', '--json')).stdout).paused).toBe(false);
  const refused = await cli('pause', id, '--json');
  expect([refused.code, JSON.parse(refused.stderr).error.code]).toEqual([3, 'failed_precondition']);
});

test('finds a run by its task or the beginning of its id, and waits for a retry', async () => {
  const { run } = await client.startTask('typed', { id: 'bad once more' }, { wait: true });
  expect(JSON.parse((await cli('runs', run.id.slice(0, 12), '-o', 'json')).stdout).id).toBe(run.id);
  const retried = await cli('retry', 'typed', '--wait', '--json');
  expect([retried.code, JSON.parse(retried.stdout)]).toMatchObject([1, { retryOf: run.id, state: 'failed' }]);
  expect(await cli('cancel', run.id.slice(0, 4))).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('more than one'),
  });
});

test('lists runs in several states, and refuses a task that never was', async () => {
  const { stdout } = await cli('runs', '--state', 'failed', '--state', 'timed_out', '--since', 'yesterday', '--json');
  expect(new Set(jsonLines(stdout).map(({ state }) => state))).toEqual(new Set(['failed', 'timed_out']));
  expect(await cli('runs', '--task', 'tpyed')).toMatchObject({
    code: 3,
    stderr: expect.stringContaining('did you mean typed'),
  });
});

test('says why a run waits', async () => {
  await client.pauseTask('nothing');
  const following = start('run', 'nothing');
  await expect.poll(() => following.output.stderr).toMatch(/Waiting: .*paused/);
  expect((await cli('runs', '--state', 'queued', '--task', 'nothing')).stdout).toContain('paused');
  await client.resumeTask('nothing');
  expect((await following.done).code).toBe(0);
});

test('shows the nodes, the versions and the caller', async () => {
  const [nodes, version, caller] = await Promise.all([
    cli('nodes'),
    cli('version'),
    taskwarden(['--server', node.address, 'whoami']),
  ]);
  expect(nodes.stdout).toContain(`${node.nodeId} *`);
  expect(version.stdout).toMatch(/^Client +(\S+)\nServer +\1\n$/);
  expect(caller.stdout).toMatch(/Actor +anonymous/);
});

test('lists tasks, with those that failed to load', async () => {
  const { stdout, stderr } = await cli('tasks');
  expect(stdout).toMatch(/^NAME +STATUS.*^typed +idle .* Returns its input$/ms);
  expect(stderr).toContain('broken.ts failed to load');
  expect((await cli('tasks', 'typed')).stdout).toContain('--mode <fast|safe>');
});

test('lists runs across pages', async () => {
  const inputs = Array.from({ length: 1010 }, (_, n) => ({ id: `page-${n}` }));
  const { id } = await client.startBatch('typed', inputs);
  expect((await cli('watch', '--batch', id)).stdout).toMatch(/succeeded, 1010 items: 1010 succeeded\n$/);
  const { stdout, stderr } = await cli('runs', '--batch', id, '--since', '1h', '--limit', '1005', '--json');
  expect(new Set(jsonLines(stdout).map((run) => run.id)).size).toBe(1005);
  expect(stderr).toContain('--limit');
});

test("users' text cannot drive the terminal, and JSON keeps it whole", async () => {
  const text = 'a\x1b[2J\x9b1m\r\x07\u202eb\nforged';
  const first = await cli('run', 'shout', '--text', text, '--fail', '--reason', text, '--json');
  const { id, error } = JSON.parse(first.stdout);
  expect(error.message).toBe(text);
  const commands = [
    `runs ${id}`,
    'runs --limit 1',
    `logs ${id}`,
    `audit list --run ${id}`,
    `audit export --run ${id} --format csv`,
  ];
  for (const { stdout, stderr } of [first, ...(await Promise.all(commands.map((args) => cli(...args.split(' ')))))]) {
    expect(stdout).toContain('\\u001b[2J\\u009b');
    expect(stdout + stderr).not.toMatch(/[^\P{Cc}\n]|\u202e/u);
  }
  expect(first.stderr).not.toMatch(/^forged/m);
});

test('a closed pipe is no crash, and hides no failure', async () => {
  const { run } = await client.startTask('shout', { text: 'x', lines: 5000, fail: true }, { wait: true });
  for (const [args, code] of [
    [['logs', run.id], 0],
    [['watch', run.id, '--json'], 141],
    [['run', 'typed', '--id', 'bad', '--json'], 1],
  ] as const) {
    const { child, done } = start(...args);
    child.stdout.destroy();
    expect(await done).toMatchObject({ code, stderr: expect.not.stringContaining('EPIPE') });
  }
});

test('says when no server answers', async () => {
  const link = await startProxy(node.grpcPort);
  link.fail('cut');
  const answer = await cli('tasks', '--server', `127.0.0.1:${link.port}`).finally(() => link.close());
  expect(answer).toMatchObject({ code: 4, stderr: expect.stringContaining(`127.0.0.1:${link.port}`) });
});
