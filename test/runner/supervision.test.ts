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
  note(ctx, { file, id, ms = 0, crash }) {
    fs.appendFileSync(file, id + '\\n');
    if (crash) process.kill(process.pid, 'SIGKILL');
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
  },
`;
const rig = createRig({
  'a.ts': cases('grace: 0', BODIES),
  'b.ts': cases('grace: 0', BODIES),
  'shared.ts': cases("isolation: 'shared'", BODIES),
  'process.ts': cases("isolation: 'process'", BODIES),
});
const plugin = (name) => rig.catalog.plugins.get(name);
const wait = { do: 'wait', file: join(rig.dir, 'never') };
const NOW = { alone: false, ahead: false };
const AHEAD = { alone: false, ahead: true };

function room(runners, task, options) {
  const plan = runners.plan();
  let count = 0;
  while (count < 50_000 && plan.take(plugin(task), options)) count++;
  return count;
}

beforeAll(() => rig.open());
afterAll(() => rig.close());

describe('threads', () => {
  test('every isolation counts against the threads', async () => {
    const { runners, start } = rig.runners({ threads: 3 });
    expect([room(runners, 'a', AHEAD), room(runners, 'process', AHEAD), room(runners, 'shared', NOW)]).toEqual([
      3, 3, 30_000,
    ]);
    const runs = ['a', 'shared', 'shared', 'process'].map((task) => start(task, wait));
    expect(runners.threads).toEqual({ busy: 3, max: 3 });
    expect(runners.plan().needsThread(plugin('shared'), false)).toBe(false);
    expect(runners.plan().needsThread(plugin('shared'), true)).toBe(true);
    expect([room(runners, 'b', AHEAD), await start('b', wait).ended]).toEqual([0, { kind: 'unstarted' }]);
    const pids = await Promise.all(runs.map((run) => run.logged()));
    await runners.close();
    expect(runs.map((run) => run.outcome?.kind)).toEqual(['lost', 'lost', 'lost', 'lost']);
    expect([pids.some(isRunning), new Set(pids).size, runners.threads.busy]).toEqual([false, 2, 0]);
  });

  test('a thread stays warm until its room is needed, and an idle runner goes', async () => {
    const { result } = rig.runners({ threads: 1, idleMs: 2000 });
    const first = await result('a', { do: 'where' });
    expect(await result('a', { do: 'where' })).toEqual(first);
    await result('b', { do: 'where' });
    const last = await result('a', { do: 'where' });
    expect(last.threadId).not.toBe(first.threadId);
    await expect.poll(() => isRunning(last.pid)).toBe(false);
    await result('a', { do: 'where' });
  });

  test('a run cancelled before its thread is ready never starts', async () => {
    const { runners, start } = rig.runners();
    const run = start('a', { do: 'spin' });
    runners.cancel(run.id);
    expect([await run.ended, run.logs]).toEqual([{ kind: 'cancelled' }, []]);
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

  test('a frozen runner is killed', async () => {
    const run = rig.runners().start('a', wait);
    const pid = await run.logged();
    process.kill(Number(pid), 'SIGSTOP');
    expect(await run.ended).toMatchObject({ kind: 'crashed', error: { message: expect.stringContaining('froze') } });
    expect(isRunning(pid)).toBe(false);
  });

  test('at the end of the lease, runs are lost and none starts until it is renewed', async () => {
    const { runners, start, result } = rig.runners();
    runners.leaseUntil(monotonicMs() + 60_000);
    const runs = [start('a', { do: 'spin' }), start('process', wait)];
    await Promise.all(runs.map((run) => run.logged()));
    runners.leaseUntil(monotonicMs() + 50);
    for (const run of runs)
      expect(await run.ended).toMatchObject({ kind: 'lost', error: { message: expect.stringContaining('lease') } });
    expect(await start('a', wait).ended).toEqual({ kind: 'unstarted' });
    runners.leaseUntil(monotonicMs() + 60_000);
    await result('a', { do: 'where' });
  });

  test.runIf(onLinux)(
    'a runner that is frozen at the end of the lease is killed, whatever renewal follows',
    async () => {
      const { runners, start } = rig.runners();
      const run = start('a', { do: 'spin' });
      process.kill(Number(await run.logged()), 'SIGSTOP');
      runners.leaseUntil(monotonicMs());
      runners.leaseUntil(monotonicMs() + 60_000);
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
        if (${signal === 'SIGSTOP'}) runners.leaseUntil(monotonicMs() + 1000);
        setImmediate(() => console.log(message));
      };
      runners.start({ plugin: ${JSON.stringify({ spec, code })}, runId: 'r', attempt: 1, input: '{"do":"spin"}', logBytes: 0 }, { log, end() {} });`;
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

describe('running ahead', () => {
  let files = 0;

  /** Runners that have measured task a as short, and a way to see which runs really started. */
  async function measured(threads) {
    const made = rig.runners({ threads });
    while (room(made.runners, 'a', AHEAD) <= threads) await made.result('a', { do: 'quick' });
    const file = join(rig.dir, `started-${++files}`);
    const startAll = (inputs) => {
      const plan = made.runners.plan();
      return inputs.map((input, id) => {
        expect(plan.take(plugin('a'), AHEAD)).toBe(true);
        return made.start('a', { do: 'note', file, id, ...input });
      });
    };
    return { ...made, startAll, started: () => readFileSync(file, 'utf8').trim().split('\n').map(Number) };
  }
  const kinds = async (runs) => (await Promise.all(runs.map((run) => run.ended))).map(({ kind }) => kind);
  const idsOf = (list, wanted) => list.flatMap((kind, id) => (wanted(kind) ? [id] : []));

  test('a short task may have a thousand runs on one thread, each executed once and in order', async () => {
    const { runners, startAll, started } = await measured(1);
    expect([room(runners, 'a', AHEAD), room(runners, 'a', NOW), room(runners, 'b', AHEAD)]).toEqual([1000, 1, 1]);
    const ended = await kinds(startAll(Array(1000).fill({})));
    expect(ended.filter((kind) => kind !== 'succeeded' && kind !== 'unstarted')).toEqual([]);
    expect(started()).toEqual(idsOf(ended, (kind) => kind === 'succeeded'));
  });

  test.each([{ ms: 600_000 }, { do: 'spin' }])(
    'a run that does %j holds up neither the outcome before it nor the runs behind it',
    async (input) => {
      const { runners, startAll, started } = await measured(1);
      const [before, slow, ...behind] = startAll([{}, input, {}, {}]);
      expect((await before.ended).kind).toBe('succeeded');
      expect(await kinds(behind)).toEqual(['unstarted', 'unstarted']);
      expect(room(runners, 'a', AHEAD)).toBeLessThanOrEqual(1);
      runners.cancel(slow.id);
      await slow.ended;
      expect(started().filter((id) => id !== 1)).toEqual([0]);
    },
  );

  test('runs behind a slow one move to free threads', async () => {
    const { startAll } = await measured(8);
    const runs = startAll(Array(6).fill(wait));
    await Promise.all(runs.map((run) => run.logged()));
    expect(runs.map((run) => run.logs.length)).toEqual(Array(6).fill(1));
  });

  test('after a crash, exactly the runs that never started are unstarted', async () => {
    const { startAll, started } = await measured(1);
    const ended = await kinds(startAll(Array.from({ length: 200 }, (_, id) => ({ crash: id === 0 }))));
    expect([ended[0], ended[199]]).toEqual(['crashed', 'unstarted']);
    expect(started()).toEqual(idsOf(ended, (kind) => kind !== 'unstarted'));

    const again = await measured(1);
    const later = await kinds(again.startAll(Array.from({ length: 200 }, (_, id) => ({ crash: id === 100 }))));
    expect(again.started()).toEqual(idsOf(later, (kind) => kind !== 'unstarted'));
  });

  test('cancelling at random misreports no run, and repeats none', async () => {
    const { runners, startAll, started } = await measured(2);
    const runs = startAll(Array(600).fill({}));
    for (let id = 3; id < 600; id += 7) void runs[id - 3].ended.then(() => runners.cancel(runs[(id * 13) % 600].id));
    const ended = await kinds(runs);
    expect(new Set(started()).size).toBe(started().length);
    expect(started()).toEqual(expect.arrayContaining(idsOf(ended, (kind) => kind === 'succeeded')));
    expect(started().filter((id) => ended[id] !== 'succeeded' && ended[id] !== 'cancelled')).toEqual([]);
  });

  test('a line is not topped up while another task has no thread', async () => {
    const { runners, startAll } = await measured(1);
    const runs = startAll([{}, {}]);
    expect(room(runners, 'a', AHEAD)).toBe(998);
    expect([room(runners, 'b', AHEAD), room(runners, 'a', AHEAD)]).toEqual([0, 0]);
    await kinds(runs);
    expect(room(runners, 'b', AHEAD)).toBe(1);
  });
});
