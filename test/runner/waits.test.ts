import { once } from 'node:events';
import { createServer } from 'node:http';
import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { cases, createRig } from './rig.js';

const TOP = `import { get } from 'node:http';
  import { connect } from 'node:net';
  import { setTimeout as delay } from 'node:timers/promises';
  const work = {
    step: (ctx) => ctx.step('work', () => new Promise((done) => setTimeout(done, 30).unref())),
    sleep: (ctx) => ctx.sleep(30),
    poll: (ctx, _, until = Date.now() + 30) => ctx.poll(() => Date.now() > until, { every: 5 }),
    timer: () => new Promise((done) => setTimeout(done, 30)),
    promisedTimer: () => delay(30),
    fetch: async (_, port) => (await fetch('http://127.0.0.1:' + port)).text(),
    http: (_, port) => new Promise((done) => get({ port, host: '127.0.0.1' }, (reply) => reply.resume().on('end', done))),
    query: (_, port) => new Promise((done) => connect(port, '127.0.0.1').once('data', done).write('GET / HTTP/1.1\\r\\nHost: a\\r\\n\\r\\n')),
    child: () => new Promise((done) => spawn('sleep', ['0.03']).on('exit', done)),
    async files() { for (let i = 0; i < 200; i++) await fs.promises.stat('.'); },
  };`;
const BODIES = `
  beside: (ctx, { what, port }) => Promise.all([ctx.wait('night', '8h'), work[what](ctx, port).then(() => ctx.log.info('done'))]),
  async night(ctx) { try { await ctx.wait('night', '8h'); } finally { ctx.log.info('finally'); } },
  async races(ctx) {
    const winner = await Promise.race([ctx.call('child', 'other'), ctx.wait('patience', '1h').then(() => 'late'), ctx.sleep('1h')]);
    ctx.call('unawaited', 'other');
    return [winner, await ctx.ask('next', { question: 'Go on with hunter2?' })];
  },
  async reminds(ctx) {
    const answer = ctx.ask('go', { question: 'Go on?' });
    await ctx.sleep(1);
    await Promise.race([answer, ctx.wait('patience', '1h')]);
    await ctx.call('remind', 'other');
    return answer;
  },
  async order(ctx) {
    const seen = [];
    const branch = async (...names) => { for (const name of names) seen.push(await (name === 's' ? ctx.step(name, () => 'again') : ctx.call(name, 'other'))); };
    await Promise.all([branch('a'), branch('b', 's', 'c'), branch('d')]);
    return seen;
  },
  child: (ctx) => ctx.call('child', 'other', { id: 1 }, { timeout: '1m', priority: 2 }),
  async map(ctx, { count }) {
    const { counts, outcomes } = await ctx.map('all', 'other', (async function* () { for (let id = 0; id < count; id++) yield { id }; })());
    const results = [];
    for await (const { input, result } of outcomes) results.push([input.id, result]);
    return { counts, results };
  },
  throttle: (ctx) => ctx.throttle(5),
`;
const rig = createRig({
  'thread.ts': cases('resumable: true', BODIES, TOP),
  'shared.ts': cases("resumable: true, isolation: 'shared'", BODIES, TOP),
});
const { start, result, runners } = rig.runners();
const slowServer = createServer((_, reply) => setTimeout(() => reply.end('late'), 60));
const never = () => new Promise(() => {});
const parking = { wait: never, idle: () => 'park', awaitsQuestion: () => null };
const settled = (name, outcome) => JSON.stringify([name, null, { ...outcome, runId: 'earlier' }]);

beforeAll(() => Promise.all([rig.open(), once(slowServer.listen(0, '127.0.0.1'), 'listening')]));
afterAll(async () => {
  await rig.close();
  slowServer.close();
});

test.each(['thread', 'shared'])(
  'an idle %s run is parked, none of its code runs on, and its thread stays warm',
  async (task) => {
    const before = await result(task, { do: 'where' });
    const wait = vi.fn(never);
    const run = start(task, { do: 'night' }, { engine: { ...parking, wait } });
    expect([await run.ended, run.logs]).toEqual([{ kind: 'waiting', names: ['night'] }, []]);
    expect(wait.mock.calls).toEqual([['night', { kind: 'time', ms: 28_800_000 }]]);
    expect(await result(task, { do: 'where' })).toEqual(before);
  },
);

test.each(['step', 'sleep', 'poll', 'timer', 'promisedTimer', 'fetch', 'http', 'query', 'child', 'files'])(
  'a run is not parked until the %s beside its wait has finished',
  async (what) => {
    const run = start('thread', { do: 'beside', what, port: slowServer.address().port }, { engine: parking });
    expect([await run.ended, run.logs]).toEqual([{ kind: 'waiting', names: ['night'] }, ['done']]);
  },
);

test('a wait that ends before the order to park arrives lets the run go on', async () => {
  let end = (_) => {};
  const wait = () =>
    new Promise((resolve) => {
      end = resolve;
    });
  const idle = async () => {
    end({ value: 7 });
    await new Promise(setImmediate);
    return 'park';
  };
  expect(await result('thread', { do: 'child' }, { engine: { wait, idle } })).toBe(7);
});

test('a run waits only for what it awaits, and not for the losers of a race', async () => {
  const wait = vi.fn((name) => (name === 'child' ? { value: 1 } : never()));
  const run = start('thread', { do: 'races' }, { engine: { ...parking, wait }, secrets: ['hunter2'] });
  expect(await run.ended).toEqual({ kind: 'waiting', names: ['next'] });
  expect(wait).toHaveBeenCalledWith('next', { kind: 'ask', question: 'Go on with ********?' });
  const saved = { steps: [settled('patience', {}), settled('child', { value: 1 }), settled('next', { value: 'yes' })] };
  expect(await result('thread', { do: 'races' }, { engine: parking, saved })).toEqual(['late', 'yes']);
});

test.each(['abscd', 'dbsca', 'bdsac', 'bsadc'])(
  'a replay gives steps and waits in their stored order %s',
  async (order) => {
    const steps = [...order].map((name) => (name === 's' ? '["s","s"]' : settled(name, { value: name })));
    const saved = { steps: ['["skipped by a checkpoint"]', ...steps] };
    expect(await result('thread', { do: 'order' }, { saved })).toEqual([...order]);
  },
);

test("a child's error passes through its parent whole", async () => {
  const cause = {
    name: 'RangeError',
    message: 'inner',
    stack: 'RangeError: inner\n    at child.ts:1:1',
    fields: '{"status":422}',
  };
  const error = { name: 'ChildError', message: 'It failed', code: 'failed', fields: '{"runId":"r"}', cause };
  const wait = vi.fn(() => ({ error }));
  expect(await start('thread', { do: 'child' }, { engine: { wait, idle: never } }).ended).toMatchObject({
    kind: 'failed',
    error,
  });
  expect(wait.mock.calls).toEqual([
    ['child', { kind: 'call', task: 'other', input: { id: 1 }, priority: 2, timeoutMs: 60_000 }],
  ]);
});

test('a cancel ends a wait that is still in memory', async () => {
  const idle = vi.fn(never);
  const run = start('thread', { do: 'night' }, { engine: { wait: never, idle } });
  await expect.poll(() => idle).toHaveBeenCalled();
  runners.cancel(run.id);
  expect([await run.ended, run.logs]).toEqual([{ kind: 'cancelled' }, ['finally']]);
});

test('a map sends its inputs in slices, skips those that are stored, and reads its outcomes in pages', async () => {
  const slices = [];
  const engine = {
    addItems(_, { offset, inputs, last }) {
      slices.push([offset, inputs[0].id, inputs.length, last]);
      return { next: offset === 0 ? 700 : offset + inputs.length, done: last };
    },
    wait: () => ({ value: { batchId: 'b', counts: { total: 2 } } }),
    idle: never,
    mapOutcomes: (_, index) =>
      index < 2 ? [{ index, state: 'succeeded', input: `{"id":${index}}`, result: 'false' }] : [],
  };
  expect(await result('thread', { do: 'map', count: 1300 }, { engine })).toEqual({
    counts: { total: 2 },
    results: [
      [0, false],
      [1, false],
    ],
  });
  expect(slices).toEqual([
    [0, 0, 500, false],
    [700, 700, 500, false],
    [1200, 1200, 100, true],
  ]);
});

test('throttle asks again until its units are granted', async () => {
  const throttle = vi.fn().mockReturnValueOnce(1).mockReturnValueOnce(1).mockReturnValue(0);
  await result('thread', { do: 'throttle' }, { engine: { throttle } });
  expect(throttle.mock.calls).toEqual([[5], [5], [5]]);
});

test('the engine hears when a question has lost a race, and when it is awaited again', async () => {
  const heard = [];
  const listeners = {};
  const heardOf = (awaited) => new Promise((resolve) => Object.assign(listeners, { [awaited]: () => resolve({}) }));
  const ends = { patience: heardOf(true), remind: heardOf(false), go: never() };
  const engine = {
    wait: (name) => ends[name],
    idle: (names) => (heard.length === 3 ? 'park' : Promise.race(names.map((name) => ends[name])).then(() => 'stay')),
    awaitsQuestion(name, awaited) {
      heard.push([name, awaited]);
      listeners[awaited]();
    },
  };
  expect(await start('thread', { do: 'reminds' }, { engine }).ended).toEqual({ kind: 'waiting', names: ['go'] });
  expect(heard).toEqual([true, false, true].map((awaited) => ['go', awaited]));
});
