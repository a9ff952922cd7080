import { join } from 'node:path';
import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { type Client, createClient, TaskwardenError } from '../../src/client/index.js';
import { startNode, type TestNode, tempFolder } from '../support/node.js';
import { PLUGINS } from './plugins.js';

let node: TestNode;
let client: Client;
const gates = tempFolder();
const gate = (name: string) => ({ file: join(gates.path, name) });
const failure = (call: Promise<unknown>) => call.then(() => expect.unreachable()).catch((error) => error);

async function all<T>(stream: AsyncIterable<T>) {
  const items: T[] = [];
  for await (const item of stream) items.push(item);
  return items;
}

beforeAll(async () => {
  const thorough = `export default {
    idempotent: true, lease: '2m', output: { type: 'object' },
    run() { throw Object.assign(new AggregateError([new RangeError('first')], 'several'), { details: { rows: [7] } }); },
  };`;
  node = await startNode({ plugins: { ...PLUGINS, 'thorough.js': thorough } });
  client = createClient({ address: node.address });
});

afterAll(async () => {
  client?.close();
  await node?.stop();
  gates.remove();
});

describe('run', () => {
  test('resolves to the result, or to undefined where there is none', async () => {
    expect(await client.run('typed', { id: '007', amount: undefined })).toEqual({ id: '007', pageSize: 5 });
    expect(await client.run('nothing')).toBeUndefined();
  });

  test('throws an error that carries a failed run', async () => {
    const error = await failure(client.run('typed', { id: 'bad' }));
    expect(error).toBeInstanceOf(TaskwardenError);
    expect(error).toMatchObject({
      code: 'aborted',
      reason: 'RUN_FAILED',
      metadata: { run_id: error.run.id },
      run: { state: 'failed', error: { message: 'refused bad', cause: { name: 'RangeError' } } },
    });
  });

  test('ends with the reason of its signal, and the run goes on', async () => {
    const { run } = await client.startTask('gate', gate('abort'));
    const controller = new AbortController();
    const joined = failure(client.run('gate', gate('abort'), { signal: controller.signal }));
    await expect
      .poll(async () => (await client.listAuditEvents({ runId: run.id })).events.map((e) => e.outcome))
      .toContain('joined');
    controller.abort('enough');
    expect(await joined).toBe('enough');
    gates.write('abort', '');
    expect((await all(client.watch({ runId: run.id }))).at(-1)?.run?.result).toBe('opened');
  });
});

describe('payloads', () => {
  test('come back equal at 64 levels, and with any keys', async () => {
    const deep = JSON.parse(`${'{"a":'.repeat(63)}{}${'}'.repeat(63)}`);
    const odd = JSON.parse(
      '{"__proto__":{"x":[null,false,0,""]},"$typeName":"google.protobuf.Struct","a.b":{},"":"é"}',
    );
    for (const input of [deep, odd]) {
      const { run } = await client.startTask('echo', input, { wait: true });
      for (const copy of [run.input, run.result]) expect(fc.stringify(copy).length).toBe(fc.stringify(input).length);
      expect(Object.entries(run.result as object).sort()).toEqual(Object.entries(input).sort());
    }
  });

  test('come back equal whatever the JSON', async () => {
    const exact = (_key: string, value: unknown) => (typeof value === 'number' ? value % 2 ** 53 : value);
    const inputs = fc
      .sample(fc.jsonValue({ stringUnit: 'binary' }), { seed: 1, numRuns: 100 })
      .map((value) => JSON.parse(JSON.stringify({ value }, exact)));
    const { id } = await client.startBatch('echo', inputs);
    expect((await all(client.batchResults(id))).map(({ run }) => run.result)).toEqual(inputs);
  });

  const circular: Record<string, unknown> = {};
  circular.self = circular;
  test.each([
    [{ a: [1, Number.NaN] }, 'input.a[1]', 'finite'],
    [{ a: [undefined] }, 'input.a[0]', 'undefined'],
    [{ id: 1n }, 'input.id', 'BigInt'],
    [{ at: new Date(0) }, 'input.at', 'Date'],
    [{ set: new Set([1]) }, 'input.set', 'Set'],
    [{ call() {} }, 'input.call', 'function'],
    [{ half: '\ud83d' }, 'input.half', 'Unicode'],
    [{ id: 2 ** 53 }, 'input.id', 'string'],
    [circular, 'input.self', 'contains it'],
    [[], 'input', 'object'],
  ])('are refused where JSON would change them: %$', async (input, field, cause) => {
    expect(await failure(client.run('echo', input))).toMatchObject({
      code: 'invalid_argument',
      violations: [{ field, description: expect.stringContaining(cause) }],
    });
  });
});

test("errors carry the server's details", async () => {
  expect(await failure(client.run('typed', { id: 1 }))).toMatchObject({
    code: 'invalid_argument',
    reason: 'INVALID_INPUT',
    violations: [{ field: 'input.id', description: expect.stringMatching(/^must be string/) }],
  });
  expect(await failure(client.run('tpyed'))).toMatchObject({ code: 'not_found', message: /typed/ });
  const { run } = await client.startTask('nothing', {}, { wait: true });
  expect(await failure(client.pauseRun(run.id))).toMatchObject({
    code: 'failed_precondition',
    metadata: { run_id: run.id },
  });
});

test('options that would be ignored or changed are refused', async () => {
  for (const options of [{ timout: '1s' }, { timeout: 'soon' }, { priority: 1.5 }]) {
    const { violations } = await failure(client.startTask('echo', {}, options as never));
    expect(violations[0].field).toBe(Object.keys(options)[0]);
  }
  expect((await failure(client.listRuns({ state: 'done' as never }))).message).toContain('succeeded');
  expect((await failure(client.watch({ runId: 'a', task: 'b' }).next())).message).toContain('together');
});

test('records are plain JSON, and options reach the server', async () => {
  const traceId = '4bf92f3577b34da6a3ce929d0e0e4736';
  const options = { timeout: '90s', priority: -2, reason: 'why', traceparent: `00-${traceId}-00f067aa0ba902b7-01` };
  const { run } = await client.startTask('echo', {}, { ...options, wait: true });
  expect(JSON.parse(JSON.stringify(run))).toStrictEqual(run);
  expect(run).toMatchObject({ state: 'succeeded', timeoutMs: 90_000, priority: -2, reason: 'why', traceId });
  expect((await client.listRuns({ task: 'echo', since: run.createdAt, state: 'succeeded' })).runs[0]).toEqual(run);
  expect((await client.listRuns({ since: new Date(Date.now() + 60_000) })).runs).toEqual([]);
  expect((await client.listAuditEvents({ runId: run.id })).events[0]?.sequence).toBeTypeOf('number');
  expect((await client.listTasks()).tasks[0]).toMatchObject({ name: 'echo', policy: { graceMs: 3000 } });
  expect(await client.getCaller()).toMatchObject({ authenticated: false });
});

test("a task's output schema and options, and an error's own fields, reach the caller", async () => {
  const { tasks } = await client.listTasks();
  expect(tasks.find(({ name }) => name === 'thorough')).toMatchObject({
    outputSchema: { type: 'object' },
    policy: { idempotent: true, leaseMs: 120_000 },
  });
  expect(tasks[0]).not.toHaveProperty('outputSchema');
  expect((await failure(client.run('thorough'))).run.error).toMatchObject({
    fields: { details: { rows: [7] } },
    errors: [{ name: 'RangeError', message: 'first' }],
  });
});

test('waiting runs say why, and can be listed by several states', async () => {
  await client.pauseTask('shout');
  const start = async (text) => (await client.startTask('shout', { text })).run;
  const [queued, paused, cancelled] = [await start('a'), await start('b'), await start('c')];
  expect(queued.waiting).toEqual({ reason: 'task_paused', message: expect.stringContaining('paused') });
  expect((await client.pauseRun(paused.id)).waiting?.reason).toBe('paused');
  expect(await client.cancelRun(cancelled.id)).not.toHaveProperty('waiting');
  const listed = async (query) => (await client.listRuns({ task: 'shout', ...query })).runs.map(({ id }) => id);
  expect(await listed({ states: ['queued', 'paused', 'queued'] })).toEqual([paused.id, queued.id]);
  expect(await listed({ state: 'cancelled', states: ['queued'] })).toEqual([cancelled.id, queued.id]);
  expect(await listed({ states: [] })).toHaveLength(3);
});

test('controls tasks, runs and batches', async () => {
  expect((await client.pauseTask('echo')).paused).toBe(true);
  const { run } = await client.startTask('echo');
  expect((await client.pauseRun(run.id)).state).toBe('paused');
  expect((await client.resumeRun(run.id)).state).toBe('queued');
  expect((await client.cancelRun(run.id)).state).toBe('cancelled');
  expect((await client.retryRun(run.id)).retryOf).toBe(run.id);
  const { id } = await client.startBatch('echo', [{ n: 1 }], { keepOpen: true, maxFailures: 0 });
  expect(await client.appendBatch(id, [{ n: 2 }])).toMatchObject({ open: true, maxFailures: 0, counts: { total: 2 } });
  await client.cancelBatch(id);
  await expect.poll(async () => (await client.getBatch(id)).state).toBe('cancelled');
  expect((await client.listBatches({ state: 'cancelled' })).batches.map((batch) => batch.id)).toEqual([id]);
  expect((await client.resumeTask('echo')).paused).toBe(false);

  const kept = await client.run('kept', { n: 1 });
  expect((await client.forgetInput('kept', { n: 1 })).forgotten?.id).toBe(kept);
});

test('leaving a watch frees it on the server, and closing ends what is in flight', async () => {
  const watchers = async () =>
    /^taskwarden_watchers (\d+)/m.exec(await (await fetch(`${node.url}/metrics`)).text())?.[1];
  for await (const _ of client.watch()) {
    expect(await watchers()).toBe('1');
    break;
  }
  await expect.poll(watchers).toBe('0');

  const other = createClient({ address: node.address });
  const watching = failure(all(other.watch()));
  await expect.poll(watchers).toBe('1');
  other.close();
  expect((await watching).reason).toBe('CLIENT_CLOSED');
  expect((await failure(other.listTasks())).reason).toBe('CLIENT_CLOSED');
});
