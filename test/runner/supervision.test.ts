import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { monotonicMs } from '../../dist/model/clock.js';
import { cases, createRig, isRunning, onLinux } from './rig.js';

const BODIES = `
  env: () => [process.env.TASKWARDEN_STORE ?? null, process.env.DATA_DIR],
  spin(ctx) { ctx.log.info(process.pid); for (;;); },
  async wait(ctx, { file }) { ctx.log.info(process.pid); await until(file, ctx); },
  quick() {},
  lastWords() {
    fs.writeSync(2, '.'.repeat(9000) + 'Assertion failed');
    process.kill(process.pid, 'SIGKILL');
  },
  note(ctx, { file, id, ms = 0, crash }) {
    fs.appendFileSync(file, id + '\\n');
    if (crash) process.kill(process.pid, 'SIGKILL');
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
  },
`;
const rig = createRig({
  'a.ts': cases('grace: 0', BODIES),
  'b.ts': cases('grace: 0', BODIES),
  'unused.ts': cases('', BODIES, "setTimeout(() => console.log('has loaded'), 100);"),
  'shared.ts': cases("isolation: 'shared'", BODIES),
  'leased.ts': cases("lease: '1h'", BODIES),
  'process.ts': cases("isolation: 'process'", BODIES),
});
const plugin = (name) => rig.catalog.plugins.get(name);
const wait = { do: 'wait', file: join(rig.dir, 'never') };

beforeAll(() => rig.open());
afterAll(() => rig.close());

describe('threads', () => {
  test('closing loses the runs of every isolation, and leaves no process', async () => {
    const { runners, start } = rig.runners({ threads: 3 });
    const runs = ['a', 'shared', 'shared', 'process'].map((task) => start(task, wait));
    const pids = await Promise.all(runs.map((run) => run.logged()));
    await runners.close();
    expect(runs.map((run) => run.outcome?.kind)).toEqual(['lost', 'lost', 'lost', 'lost']);
    expect([pids.some(isRunning), new Set(pids).size]).toEqual([false, 2]);
    expect(await start('a', wait).ended).toEqual({ kind: 'unstarted' });
  });

  test('a thread stays warm until its room is needed', async () => {
    const { result } = rig.runners({ threads: 1 });
    const first = await result('a', { do: 'where' });
    expect(await result('a', { do: 'where' })).toEqual(first);
    await result('b', { do: 'where' });
    const last = await result('a', { do: 'where' });
    expect(last.threadId).not.toBe(first.threadId);
  });

  test('an idle runner goes, and the next run gets another', async () => {
    const { result } = rig.runners({ idleMs: 0 });
    const { pid } = await result('a', { do: 'where' });
    await expect.poll(() => isRunning(pid)).toBe(false);
    await result('a', { do: 'where' });
  });

  test('a run cancelled before its thread is ready never starts', async () => {
    const { runners, start } = rig.runners();
    const run = start('a', { do: 'spin' });
    runners.cancel(run.id);
    expect([await run.ended, run.logs]).toEqual([{ kind: 'unstarted' }, []]);
  });

  test('a thread that dies before Piscina has given it a task is replaced by one thread', async () => {
    rig.write({
      '_preload.cjs': `const { threadId } = require('node:worker_threads');
        if (threadId === 1) throw new Error('no first thread');
        if (threadId > 3) process.kill(process.pid, 'SIGKILL');`,
    });
    const { result } = rig.runners();
    vi.stubEnv('NODE_OPTIONS', `--require "${join(rig.dir, '_preload.cjs')}"`);
    const first = result('a', { do: 'where' });
    vi.unstubAllEnvs();
    await expect.poll(() => rig.nodeLog).toContainEqual(expect.stringContaining('no first thread'));
    const places = await Promise.all([first, result('b', { do: 'where' })]);
    expect(places.map(({ threadId }) => threadId)).toEqual([2, 3]);
  });

  test("no variable of the service's reaches a plugin", async () => {
    vi.stubEnv('TASKWARDEN_STORE', 'mongodb://user:password@db');
    vi.stubEnv('DATA_DIR', '/data');
    const seen = rig.runners().result('a', { do: 'env' });
    vi.unstubAllEnvs();
    expect(await seen).toEqual([null, '/data']);
  });
});

describe.concurrent('runners', () => {
  test('a killed runner crashes its runs, but not one that runs alone', async () => {
    const { start, result } = rig.runners();
    const runs = [start('a', wait), start('shared', wait), start('a', wait, { alone: true })];
    const [pid] = await Promise.all(runs.map((run) => run.logged()));
    process.kill(Number(pid), 'SIGKILL');
    const crashed = {
      kind: 'crashed',
      error: { name: 'CrashError', message: 'The runner process was ended by SIGKILL' },
    };
    expect([await runs[0].ended, await runs[1].ended]).toEqual([crashed, crashed]);
    await result('a', { do: 'where' });
    expect(runs[2].outcome).toBeUndefined();
  });

  test("a runner's death is logged with its process id and the end of its stderr, however much it wrote", async () => {
    const warn = vi.fn();
    const { start, result } = rig.runners({ logger: { info() {}, warn } });
    const { pid } = await result('a', { do: 'where' });
    await start('a', { do: 'lastWords' }).ended;
    expect(warn).toHaveBeenCalledWith(
      { runner: pid, threads: 1, stderr: expect.stringMatching(/Assertion failed$/) },
      'The runner process was ended by SIGKILL',
    );
  });

  test('a frozen runner is killed, and a run that its thread never began is not blamed', async () => {
    const { runners, start } = rig.runners();
    const run = start('a', wait);
    const pid = await run.logged();
    rig.nodeLog.length = 0;
    runners.cancel(start('unused', { do: 'quick' }).id);
    await expect.poll(() => rig.nodeLog).toContain('has loaded');
    process.kill(Number(pid), 'SIGSTOP');
    expect(await start('unused', { do: 'quick' }).ended).toEqual({ kind: 'succeeded' });
    expect(await run.ended).toMatchObject({ kind: 'crashed', error: { message: expect.stringContaining('froze') } });
    expect(isRunning(pid)).toBe(false);
  });

  test('at the end of the lease, runs are lost and none starts until it is renewed', async () => {
    const { runners, start, result } = rig.runners();
    runners.renewLease(monotonicMs(), 60_000);
    const runs = [start('a', { do: 'spin' }), start('process', wait)];
    await Promise.all(runs.map((run) => run.logged()));
    runners.renewLease(monotonicMs(), 50);
    for (const run of runs)
      expect(await run.ended).toMatchObject({ kind: 'lost', error: { message: expect.stringContaining('lease') } });
    expect(await start('a', wait).ended).toEqual({ kind: 'unstarted' });
    runners.renewLease(monotonicMs(), 60_000);
    await result('a', { do: 'where' });
  });

  test("a task's own lease outlives the node's", async () => {
    const { runners, start } = rig.runners();
    const [plain, leased] = [start('a', wait), start('leased', wait)];
    const [, pid] = await Promise.all([plain.logged(), leased.logged()]);
    runners.renewLease(monotonicMs() - 60_000, 30_000);
    expect((await plain.ended).kind).toBe('lost');
    expect([leased.outcome, isRunning(pid)]).toEqual([undefined, true]);
    runners.renewLease(monotonicMs() - 3_600_000, 7_200_000);
    expect(await leased.ended).toMatchObject({ kind: 'lost', error: { message: expect.stringContaining('lease') } });
  });

  test('killAll loses what has begun, returns what has not, and allows later starts', async () => {
    const { runners, start, result } = rig.runners({ threads: 1 });
    const runs = [start('a', { do: 'spin' }), start('a', wait, { prefetched: true })];
    const pid = await runs[0].logged();
    runners.killAll('its runs were taken over');
    const later = result('a', { do: 'where' });
    expect(await Promise.all(runs.map((run) => run.ended))).toMatchObject([
      { kind: 'lost', error: { message: 'The run was killed because its runs were taken over' } },
      { kind: 'unstarted' },
    ]);
    expect([isRunning(pid), isRunning((await later).pid)]).toEqual([false, true]);
  });

  test.runIf(onLinux)(
    'a runner that is frozen at the end of the lease is killed, whatever renewal follows',
    async () => {
      const { runners, start } = rig.runners();
      const run = start('a', { do: 'spin' });
      process.kill(Number(await run.logged()), 'SIGSTOP');
      runners.renewLease(monotonicMs(), 0);
      runners.renewLease(monotonicMs(), 60_000);
      expect(await run.ended).toMatchObject({ kind: 'lost', error: { message: expect.stringContaining('lease') } });
    },
  );

  test.runIf(onLinux).each(['SIGKILL', 'SIGSTOP'])('a runner outlives no node that gets %s', async (signal) => {
    const dist = (path) => JSON.stringify(new URL(`../../dist/${path}.js`, import.meta.url).href);
    const { spec, code } = plugin('a');
    const script = `import { createRunners } from ${dist('runner/runners')};
      import { monotonicMs } from ${dist('model/clock')};
      import { DEFAULT_LIMITS } from ${dist('model/limits')};
      const runners = createRunners({ threads: 1, limits: DEFAULT_LIMITS, logger: console });
      const log = ({ message }) => {
        if (${signal === 'SIGSTOP'}) runners.renewLease(monotonicMs(), 1000);
        setImmediate(() => console.log(message));
      };
      runners.start({ plugin: ${JSON.stringify({ spec, code })}, runId: 'r', attempt: 1, input: '{"do":"spin"}', logBytes: 0, facts: {}, threads: 1 }, { log, end() {} });`;
    const node = spawn(process.execPath, ['--input-type=module', '-e', script], {
      stdio: ['ignore', 'pipe', 'inherit'],
    });
    try {
      const pid = Number((await once(node.stdout, 'data'))[0]);
      expect(pid).toBeGreaterThan(0);
      node.kill(signal);
      await vi.waitUntil(() => !isRunning(pid), 30_000);
    } finally {
      node.kill('SIGKILL');
    }
  });
});

describe('prefetching', () => {
  let files = 0;

  /** Prefetches a run for each input, and gives a way to see which of them really began. */
  function prefetch(threads, inputs) {
    const made = rig.runners({ threads });
    const file = join(rig.dir, `started-${++files}`);
    const runs = inputs.map((input, id) => made.start('a', { do: 'note', file, id, ...input }, { prefetched: true }));
    return { ...made, runs, began: () => readFileSync(file, 'utf8').trim().split('\n').map(Number) };
  }
  const kinds = async (runs) => (await Promise.all(runs.map((run) => run.ended))).map(({ kind }) => kind);
  const idsOf = (list, wanted) => list.flatMap((kind, id) => (kind === wanted ? [id] : []));

  test('runs take a thread in order, each reported as started after the end of the one before', async () => {
    const { runs, events, began } = prefetch(1, Array(300).fill({}));
    await kinds(runs);
    expect(events).toEqual(runs.flatMap(({ id }) => [`${id} started`, `${id} succeeded`]));
    expect(began()).toEqual([...runs.keys()]);
  });

  test('a slow run holds up only its own thread, and no more threads are used than allowed', async () => {
    const { runners, start, runs, events } = prefetch(2, [wait, {}, {}, wait, {}]);
    await runs[3].logged();
    expect(await kinds(runs.slice(1, 3))).toEqual(['succeeded', 'succeeded']);
    const ordinary = start('a', { do: 'quick' }, { threads: 3 });
    await runs[4].ended;
    expect(events.slice(-3)).toEqual([`${ordinary.id} succeeded`, `${runs[4].id} started`, `${runs[4].id} succeeded`]);
    await runners.close();
  });

  test('a recall or a cancel takes back a run that waits, and a recall leaves one that has begun', async () => {
    const { runners, runs, events } = prefetch(1, [wait, {}, {}]);
    await runs[0].logged();
    runners.recall(runs[0].id);
    runners.recall(runs[1].id);
    runners.cancel(runs[2].id);
    await kinds(runs.slice(1));
    expect(events).toEqual([`${runs[0].id} started`, `${runs[1].id} unstarted`, `${runs[2].id} unstarted`]);
  });

  test('a crash ends only the run that had the thread, and the rest go on in a new runner', async () => {
    const { runs, began } = prefetch(
      1,
      Array.from({ length: 50 }, (_, id) => ({ crash: id === 20 })),
    );
    expect(await kinds(runs)).toEqual(runs.map((_, id) => (id === 20 ? 'crashed' : 'succeeded')));
    expect(began()).toEqual([...runs.keys()]);
  });

  test('cancels that race with short runs misreport none, and repeat none', async () => {
    const { runners, runs, began } = prefetch(2, Array(120).fill({}));
    for (let id = 0; id < 110; id += 7) void runs[id].ended.then(() => runners.cancel(runs[id + 1 + (id % 4)].id));
    const ended = await kinds(runs);
    expect(new Set(began()).size).toBe(began().length);
    expect(began()).toEqual(expect.arrayContaining(idsOf(ended, 'succeeded')));
    expect(began().filter((id) => ended[id] === 'unstarted')).toEqual([]);
    expect(idsOf(ended, 'unstarted')).not.toEqual([]);
  });
});
