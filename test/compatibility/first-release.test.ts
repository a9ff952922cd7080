// Plugins, client calls and commands as they were written against the first release, 35f1427. Everything here passes on
// that release too. Add to it, but change nothing to suit a later one: a failure is a broken promise.
import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createClient, TaskwardenError } from 'taskwarden/client';
import { createServer } from 'taskwarden/server';
import { openTable, TableError } from 'taskwarden/table';
import { runTask } from 'taskwarden/testing';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { CLI, startNode, type TestNode, tempFolder } from '../support/node.js';
import pages from './plugins/pages.mjs';

const FLAGS = `--host 127.0.0.1 --threads 4 --lease 10s --shutdown-grace 1s --batch-idle 10m --log-level info
  --retention 30d --audit-retention 365d --max-request 4MiB --max-payload 1MiB --max-nesting 64 --max-batch-items 100
  --max-log 1MiB --max-watchers 100 --allowed-hosts jobs.example.com`.split(/\s+/);

const folder = tempFolder({ 'rows.csv': 'account;cents\nnorth;100\nsouth;200\n', 'empty/.keep': '' });
let node: TestNode;
let client: ReturnType<typeof createClient>;

beforeAll(async () => {
  node = await startNode({ plugins: join(import.meta.dirname, 'plugins'), args: FLAGS });
  client = createClient({ address: node.address, retryFor: '5s' });
});
afterAll(async () => {
  client?.close();
  await node?.stop();
  folder.remove();
});

async function collect<Item>(items: AsyncIterable<Item>): Promise<Item[]> {
  const all: Item[] = [];
  for await (const item of items) all.push(item);
  return all;
}

describe('plugins', () => {
  test('load with the names and versions that they had', async () => {
    const { tasks, loadErrors } = await client.listTasks();
    expect(loadErrors).toEqual([]);
    expect(tasks.map(({ name, version }) => `${name} ${version}`)).toEqual([
      'guarded 183fefa19c9d',
      'invoice fffcd9fd5500',
      'nested 4fc6394412f6',
      'pages f966a5c718a3',
      'wait-for-signal a803c4c20fcd',
    ]);
  });

  test('use their context and both module styles', async () => {
    expect(await client.run('pages', {})).toBe(13);
    expect(await client.run('nested', {})).toEqual(['awaited', 'nested', 'index.ts', 20]);
  });

  test('are retried unless the error is final', async () => {
    const end = async (account: string) => (await client.startTask('invoice', { account }, { wait: true })).run;
    expect(await end('flaky')).toMatchObject({ state: 'succeeded', attempt: 2 });
    expect(await end('closed')).toMatchObject({ state: 'failed', attempt: 1, error: { name: 'FinalError' } });
  });

  test('run in the test kit', async () => {
    const first = await runTask(pages, { pages: 2 }, { interruptAfter: 2 });
    expect(first).toMatchObject({ state: 'interrupted', checkpoint: { page: 1 } });
    expect(await first.resume()).toMatchObject({ state: 'succeeded', result: 12, attempt: 2 });
  });
});

describe('the client', () => {
  test('starts once for a request id, and watches from a cursor', async () => {
    const options = { requestId: 'once', reason: 'month end', priority: 1, timeout: '1m' };
    const start = () => client.startTask('invoice', { account: 'watched', password: 'hunter2' }, options);
    const { run } = await start();
    const updates = await collect(client.watch({ runId: run.id }));
    expect(updates.flatMap(({ log }) => log?.message ?? [])).toEqual([expect.stringMatching(/^billing watched with /)]);
    expect(JSON.stringify(updates)).not.toContain('hunter2');
    const rest = await collect(client.watch({ runId: run.id }, { cursor: updates.at(-2)?.cursor }));
    expect(rest.at(-1)?.run).toMatchObject({ state: 'succeeded', reason: 'month end', result: { total: 120 } });
    expect((await start()).run.id).toBe(run.id);
    const { events } = await client.listAuditEvents({ runId: run.id });
    expect(events.map(({ action }) => action)).toEqual(
      expect.arrayContaining(['run.start', 'run.claim', 'run.finish']),
    );
  });

  test('controls runs and tasks', async () => {
    await client.pauseTask('wait-for-signal', { reason: 'hold' });
    const { run } = await client.startTask('wait-for-signal', {});
    expect((await client.getRun(run.id)).state).toBe('queued');
    await client.resumeTask('wait-for-signal');
    for await (const { log } of client.watch({ runId: run.id })) if (log) await client.cancelRun(run.id);
    const { runs } = await client.listRuns({ task: 'wait-for-signal', state: 'cancelled', pageSize: 5 });
    expect(runs.map(({ id }) => id)).toEqual([run.id]);

    const guarded = await client.startTask('guarded', {});
    expect(guarded.run.state).toBe('awaiting_approval');
    expect(await client.startTask('guarded', {})).toMatchObject({ deduplicated: true });
    expect(await client.forgetInput('guarded', {})).toMatchObject({ cancelled: { id: guarded.run.id } });
  });

  test('runs a batch', async () => {
    const { id } = await client.startBatch('invoice', [{ account: 'one' }], { keepOpen: true, maxFailures: 1 });
    await client.appendBatch(id, [{ account: 'closed' }], { close: true });
    const results = await collect(client.batchResults(id));
    expect(results.map(({ index, run }) => `${index} ${run.state}`).sort()).toEqual(['0 succeeded', '1 failed']);
    expect((await client.getBatch(id)).counts).toMatchObject({ total: 2, succeeded: 1, failed: 1 });
    expect((await client.listBatches({ task: 'invoice' })).batches.map((batch) => batch.id)).toContain(id);
  });

  test('gets coded errors', async () => {
    const failure = (task: string, input: object) => client.run(task, input).catch((error) => error);
    expect(await failure('absent', {})).toBeInstanceOf(TaskwardenError);
    expect(await failure('absent', {})).toMatchObject({ code: 'not_found' });
    expect(await failure('invoice', { account: 1 })).toMatchObject({
      code: 'invalid_argument',
      reason: 'INVALID_INPUT',
      violations: [{ field: 'input.account' }],
    });
    expect(await failure('invoice', { account: 'closed' })).toMatchObject({ code: 'aborted', reason: 'RUN_FAILED' });
  });
});

describe('the command line', () => {
  const taskwarden = (line: string) =>
    new Promise<{ code: unknown; stdout: string }>((resolve) => {
      const env = { ...process.env, TASKWARDEN_SERVER: node.address, TASKWARDEN_STORE: node.store };
      execFile(process.execPath, [CLI, ...line.split(' ')], { cwd: folder.path, env }, (error, stdout) =>
        resolve({ code: error?.code ?? 0, stdout }),
      );
    });
  const json = async (line: string) => (await taskwarden(line)).stdout.match(/.+/g)?.map((text) => JSON.parse(text));

  test('takes fields as flags, and prints the result', async () => {
    const { stdout } = await taskwarden('run invoice --account 007 --input.cents=50 --draft --tags a --tags b');
    expect(JSON.parse(stdout)).toEqual({ account: '007', total: 60, draft: true, tags: ['a', 'b'] });
  });

  test('gives an id to follow', async () => {
    const id = (await taskwarden('run invoice --input {"account":"detached"} --reason why --detach')).stdout.trim();
    expect((await taskwarden(`logs ${id}`)).stdout).toContain('billing detached');
    expect(await json(`runs ${id} --json`)).toMatchObject([{ id, state: 'succeeded', reason: 'why' }]);
  });

  test('runs a file of rows', async () => {
    expect(await json('batch invoice rows.csv --max-failures 0')).toMatchObject([
      { index: 0, line: 2, state: 'succeeded', result: { total: 120 } },
      { index: 1, line: 3, state: 'succeeded', result: { total: 240 } },
    ]);
  });

  test('exports and verifies the trail', async () => {
    await taskwarden('audit export --action task.load --output trail.jsonl');
    expect(readFileSync(join(folder.path, 'trail.jsonl'), 'utf8').match(/"action":"task.load"/g)).toHaveLength(5);
    expect((await taskwarden('audit verify')).stdout).toMatch(/^\d+:[0-9a-f]{64}\n$/);
  });

  test.for([
    ['run invoice --account closed', 1],
    ['run invoice --cents many', 2],
    ['run absent', 3],
    ['run wait-for-signal --timeout 100ms', 5],
  ] as const)('%s exits with %d', async ([line, code]) => {
    expect((await taskwarden(line)).code).toBe(code);
  });
});

test('the HTTP port takes JSON, and has its probes and metrics', async () => {
  const started = await fetch(`${node.url}/taskwarden.v1.TaskService/StartTask`, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: '{"task": "invoice", "input": {"account": "http"}, "wait": true}',
  });
  expect(await started.json()).toMatchObject({ run: { state: 'RUN_STATE_SUCCEEDED', result: { total: 120 } } });
  for (const path of ['/', '/healthz', '/readyz']) expect((await fetch(node.url + path)).status).toBe(200);
  const metrics = await (await fetch(`${node.url}/metrics`)).text();
  const names =
    `runs task_paused runs_finished_total wait_seconds attempt_seconds commit_seconds calls_total threads_busy
    threads_max watchers ready`.split(/\s+/);
  expect(names.filter((name) => !metrics.includes(`# TYPE taskwarden_${name} `))).toEqual([]);
});

test('a node can be embedded, and a table read', async () => {
  const at = (name: string) => join(folder.path, name);
  const server = await createServer({ plugins: at('empty'), store: at('embedded.db'), grpcPort: 0, httpPort: 0 });
  expect(server.tasks).toEqual([]);
  await server.close('1s');

  const table = await openTable(at('rows.csv'), { columns: ['account', 'cents'] });
  expect((await collect(table)).map((row) => table.number(row, table.column('cents')))).toEqual([100, 200]);
  expect(() => table.column('absent')).toThrow(TableError);
});
