import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { cases, createRig, isRunning, onLinux } from './rig.js';

const BODIES = `
  throwValue(ctx, { value }) { throw value; },
  throwUndefined() { throw undefined; },
  throwUnreadable() { throw Object.defineProperty(new Error(), 'message', { get() { throw 1; } }); },
  throwChain() {
    const inner = Object.assign(new RangeError('inner'), { code: 'E_INNER' });
    throw (inner.cause = new Error('outer', { cause: inner }));
  },
  throwFinal() { throw new FinalError('no use'); },
  exit(ctx) { ctx.log.info('leaving'); try { process.exit(3); } catch {} return 'went on'; },
  rejection() { Promise.reject(new Error('left behind')); return 1; },
  async uncaught(ctx) { setTimeout(() => { throw new Error('from a timer'); }); await ctx.sleep('1h'); },
  timer() { setInterval(() => console.log('tick'), 1); return threadId; },
  async tidyTimers() { clearTimeout(setTimeout(() => {}, 1e6)); setInterval(() => {}, 1e6).unref(); await new Promise((r) => setTimeout(r, 1)); },
  libraryTimer: () => void keepAlive(),
  async ticker(ctx, { wait }) { globalThis.ticks = 0; const timer = setInterval(() => globalThis.ticks++, 1); globalThis.stopTicker = () => clearInterval(timer); if (wait) await ctx.sleep('1h'); },
  async newTicks(ctx) { const before = globalThis.ticks; await ctx.sleep(20); globalThis.stopTicker(); return globalThis.ticks - before; },
  hog(ctx, { file }) { setInterval(() => { if (fs.existsSync(file)) { console.log('hogging'); for (;;); } }, 5).unref(); },
  leaveStray() { new Promise((resolve) => { globalThis.wake = resolve; }).then(() => { console.log('late line'); process.exit(1); }); },
  async wakeStray(ctx) { globalThis.wake(); await ctx.sleep(20); return 'undisturbed'; },
  never(ctx) { ctx.log.info('waiting'); return never(); },
  spin(ctx) { for (let i = 0; i < 100; i++) console.log('line', i); for (;;); },
  async late(ctx) { ctx.log.info('waiting'); await ctx.sleep('1h').catch(() => {}); return ctx.signal.reason.name; },
  async polite(ctx) { ctx.log.info('working'); while (!ctx.signal.aborted) await new Promise(setImmediate); return 'part'; },
  async quiet(ctx) { ctx.log.info('working'); await ctx.sleep('1h').catch(() => {}); return 'part'; },
  async oblivious(ctx) { ctx.log.info('working'); await ctx.save(1); return 'whole'; },
  overrun() { for (const end = performance.now() + 20; performance.now() < end; ); },
  async wait(ctx, { file }) { ctx.log.info(process.pid); await until(file, ctx); return 'released'; },
  block(ctx, { file }) { try { execSync('sleep 600 & echo $! > "' + file + '"; wait'); } catch {} fs.writeFileSync(file, 'went on'); },
  async child(ctx, { file }) { const child = spawn('sleep', ['600'], { detached: true }); ctx.log.info(child.pid); if (file) await until(file, ctx); },
  fifo(ctx, { file }) { execSync('mkfifo "' + file + '"'); ctx.log.info('opening'); fs.readFileSync(file); },
  grow() { const all = []; for (;;) all.push({ text: 'x'.repeat(100) + all.length }); },
  growMap() { const all = new Map(); for (;;) all.set(all.size, [all.size]); },
  circular() { const a = { list: [{}] }; a.list[0].back = a; return a; },
  bigint: () => ({ rows: [1, 2n] }),
  nan: () => ({ 'a.b': NaN }),
  map: () => ({ index: new Map() }),
  deep() { let value = {}; for (let i = 0; i < 100; i++) value = { value }; return value; },
  large: () => 'é'.repeat(600_000),
  vast() { let value = ['x']; for (let i = 0; i < 60; i++) value = [value, value]; return value; },
`;

const rig = createRig({
  'thread.ts': cases('grace: 50', BODIES, "import keepAlive from 'library';"),
  'node_modules/library/index.js': 'module.exports = () => setTimeout(() => {}, 1e6);',
  'patient.ts': cases("grace: '1h'", BODIES),
  'shared.ts': cases("isolation: 'shared', grace: '1h'", BODIES),
  'hasty-shared.ts': cases("isolation: 'shared', grace: 50", BODIES),
  'process.ts': cases('memoryMb: 48, grace: 50', BODIES),
  'moody.ts': `import { existsSync } from 'node:fs';
    if (existsSync(import.meta.dirname + '/throw')) throw new Error('no database');
    if (existsSync(import.meta.dirname + '/hang')) for (;;);
    export default { run: () => 'fine' };`,
  'top-level.ts': cases(
    '',
    'ticks: () => ticks',
    `let ticks = 0; setInterval(() => { if (++ticks === 3) { console.log('top line'); throw new Error('top error'); } }, 5);`,
  ),
});
const file = (name) => join(rig.dir, name);
const { start, result, runners } = rig.runners({ threads: 8 });
const outcomeOf = (task, what, more = {}) => start(task, { do: what, ...more }).ended;

beforeAll(() => rig.open());
afterAll(() => rig.close());

describe('throwing', () => {
  test.each([
    ['plain text', 'plain text'],
    [{ status: 503 }, '{ status: 503 }'],
    [null, 'null'],
  ])('describes the non-Error %j', async (value, message) => {
    const outcome = await outcomeOf('thread', 'throwValue', { value });
    expect(outcome).toMatchObject({ kind: 'failed', final: false, error: { name: 'NonError', message } });
  });

  test('survives undefined and an error that cannot be read', async () => {
    expect((await outcomeOf('thread', 'throwUndefined')).error.message).toBe('undefined');
    expect((await outcomeOf('thread', 'throwUnreadable')).error.message).toMatch(/cannot be read/);
  });

  test('keeps the chain of causes, and cuts a loop in it', async () => {
    const { error } = await outcomeOf('thread', 'throwChain');
    expect(error).toMatchObject({ message: 'outer', cause: { name: 'RangeError', code: 'E_INNER' } });
    expect(error.cause.cause).toBeUndefined();
  });

  test('a FinalError rules out a retry', async () => {
    expect(await outcomeOf('thread', 'throwFinal')).toMatchObject({ kind: 'failed', final: true });
  });
});

describe.each(['thread', 'shared', 'process'])('in %s isolation', (task) => {
  const hasty = task === 'shared' ? 'hasty-shared' : task;

  test.each([
    ['exit', /process\.exit\(3\)/],
    ['rejection', /left behind/],
    ['uncaught', /from a timer/],
  ])('%s fails its own run and no other', async (what, message) => {
    const gate = `${task}-${what}`;
    const neighbour = start(task === 'shared' ? task : 'patient', { do: 'wait', file: file(gate) });
    await neighbour.logged();
    expect(await outcomeOf(task, what)).toMatchObject({
      kind: 'failed',
      error: { message: expect.stringMatching(message) },
    });
    rig.write({ [gate]: '' });
    expect(await neighbour.ended).toEqual({ kind: 'succeeded', result: '"released"' });
  });

  test('a timeout ends a busy loop and keeps its last lines, and the next run works', async () => {
    const run = start(hasty, { do: 'spin' }, { timeoutMs: 500 });
    expect(await run.ended).toMatchObject({ kind: 'timed_out', error: { message: expect.stringContaining('500ms') } });
    expect(run.logs.slice(0, 100)).toEqual(Array.from({ length: 100 }, (_, i) => `line ${i}`));
    expect(run.logs[100]).toMatch(/did not stop within its grace/);
    await result(hasty, { do: 'where' });
  });

  test('cancelling ends a run that never settles', async () => {
    const run = start(hasty, { do: 'never' });
    await run.logged();
    runners.cancel(run.id);
    expect(await run.ended).toEqual({ kind: 'cancelled' });
  });
});

describe('stopping', () => {
  test('code that may have returned early for a cancel is cancelled, and its thread is not used again', async () => {
    const before = await result('patient', { do: 'where' });
    const run = start('patient', { do: 'late' }, { timeoutMs: 2 ** 33 });
    await run.logged();
    runners.cancel(run.id);
    expect(await run.ended).toEqual({ kind: 'cancelled' });
    expect(run.logs[1]).toMatch(/returned after the run was cancelled/);
    expect((await result('patient', { do: 'where' })).threadId).not.toBe(before.threadId);
  });

  test.each([
    ['polite', { kind: 'cancelled' }],
    ['quiet', { kind: 'cancelled' }],
    ['oblivious', { kind: 'succeeded', result: '"whole"' }],
  ])('%s code that returns after a cancel ends as %j', async (what, outcome) => {
    const onSave = () =>
      run
        .logged()
        .then(() => runners.cancel(run.id))
        .then(() => 'continue');
    const run = start('patient', { do: what }, { onSave });
    if (what !== 'oblivious') await onSave();
    expect(await run.ended).toEqual(outcome);
  });

  test.each(['late', 'overrun'])('a timeout wins over a %s return', async (what) => {
    const run = start('patient', { do: what }, { timeoutMs: 10 });
    expect((await run.ended).kind).toBe('timed_out');
    expect(run.logs.at(-1)).toMatch(/its result was dropped/);
  });

  test('a shared run that heeds its signal leaves its neighbours alive', async () => {
    const neighbour = start('shared', { do: 'wait', file: file('never') });
    expect((await start('shared', { do: 'late' }, { timeoutMs: 10 }).ended).kind).toBe('timed_out');
    await result('shared', { do: 'where' });
    expect(neighbour.outcome).toBeUndefined();
    runners.cancel(neighbour.id);
    await neighbour.ended;
  });

  test('a shared run that ignores its signal takes its neighbours, which are lost', async () => {
    const neighbour = start('hasty-shared', { do: 'wait', file: file('never') });
    expect((await start('hasty-shared', { do: 'never' }, { timeoutMs: 10 }).ended).kind).toBe('timed_out');
    expect(await neighbour.ended).toMatchObject({
      kind: 'lost',
      error: { message: expect.stringContaining('shared thread') },
    });
  });

  test.runIf(onLinux)(
    'a run blocked in execSync is stopped with its children, and a neighbour keeps its own',
    async () => {
      const neighbour = start('patient', { do: 'child', file: file('child-gate') });
      const neighboursChild = await neighbour.logged();
      const run = start('thread', { do: 'block', file: file('pid') });
      await expect.poll(() => readFileSync(file('pid'), 'utf8')).toMatch(/^\d+\n/);
      runners.cancel(run.id);
      expect(await run.ended).toEqual({ kind: 'cancelled' });
      expect(readFileSync(file('pid'), 'utf8')).toMatch(/^\d+\n/);
      await expect.poll(() => isRunning(readFileSync(file('pid'), 'utf8').trim())).toBe(false);
      expect([neighbour.outcome, isRunning(neighboursChild)]).toEqual([undefined, true]);
      runners.cancel(neighbour.id);
      await neighbour.ended;
      await expect.poll(() => isRunning(neighboursChild)).toBe(false);
    },
  );

  test.runIf(onLinux)('a thread that cannot be ended takes its runner, whose other runs are lost', async () => {
    const neighbour = start('patient', { do: 'wait', file: file('never') });
    const pid = await neighbour.logged();
    const run = start('thread', { do: 'fifo', file: file('fifo') }, { timeoutMs: 2000 });
    expect((await run.ended).kind).toBe('timed_out');
    expect(isRunning(pid)).toBe(false);
    expect(await neighbour.ended).toMatchObject({
      kind: 'lost',
      error: { message: expect.stringContaining('task thread') },
    });
    await result('thread', { do: 'where' });
  });

  test.runIf(onLinux)("a 'process' run is gone with all its children", async () => {
    const run = start('process', { do: 'child' });
    expect((await run.ended).kind).toBe('succeeded');
    await expect.poll(() => isRunning(run.logs[0])).toBe(false);
    expect(isRunning((await result('process', { do: 'where' })).pid)).toBe(false);
  });
});

describe('leftovers', () => {
  test('a timer left behind is reported, and its thread retired', async () => {
    const run = start('thread', { do: 'timer' });
    const { result: thread } = await run.ended;
    expect(run.logs.at(-1)).toMatch(/left a timer behind/);
    expect((await result('thread', { do: 'where' })).threadId).not.toBe(Number(thread));
  });

  test("a shared run's timer is stopped with the run, and spared if the run returned", async () => {
    await start('shared', { do: 'ticker', wait: true }, { timeoutMs: 10 }).ended;
    expect(await result('shared', { do: 'newTicks' })).toBe(0);
    await result('shared', { do: 'ticker' });
    expect(await result('shared', { do: 'newTicks' })).toBeGreaterThan(0);
  });

  test('a run gets a new thread when a stray keeps the warm one busy', async () => {
    await result('thread', { do: 'hog', file: file('hog') });
    rig.write({ hog: '' });
    await expect.poll(() => rig.nodeLog).toContainEqual(expect.stringContaining('hogging'));
    await result('thread', { do: 'where' }, { timeoutMs: 1000 });
  });

  test("timers that fired, were cleared, are unreferenced or are a library's keep the thread warm", async () => {
    const before = await result('thread', { do: 'where' });
    await result('thread', { do: 'tidyTimers' });
    await result('thread', { do: 'libraryTimer' });
    expect(await result('thread', { do: 'where' })).toEqual(before);
  });

  test.each(['thread', 'shared'])("an ended %s run's output and exit go to the node's log", async (task) => {
    const first = start(task, { do: 'leaveStray' });
    await first.ended;
    const second = start(task, { do: 'wakeStray' });
    expect([await second.ended, second.logs]).toEqual([{ kind: 'succeeded', result: '"undisturbed"' }, []]);
    expect(rig.nodeLog.filter((line) => line.includes(`${first.id},`))).toEqual([
      expect.stringContaining('late line'),
      expect.stringContaining('process.exit(1)'),
    ]);
  });

  test("a module's own timer lives on between runs, and its errors are no run's", async () => {
    await expect.poll(() => result('top-level', { do: 'ticks' })).toBeGreaterThan(5);
    expect(rig.nodeLog).toEqual(expect.arrayContaining(['top line', expect.stringContaining('top error')]));
  });
});

describe('memory', () => {
  test.each(['grow', 'growMap'])('%s past memoryMb fails the run', async (what) => {
    expect(await outcomeOf('process', what)).toMatchObject({ kind: 'failed', error: { name: 'OutOfMemoryError' } });
  });

  test.each(['grow', 'growMap'])('%s in a thread fails the run, and the next works', async (what) => {
    vi.stubEnv('NODE_OPTIONS', '--max-old-space-size=64');
    const small = rig.runners();
    const run = small.start('thread', { do: what });
    vi.unstubAllEnvs();
    expect(await run.ended).toMatchObject({ kind: 'failed', error: { name: 'OutOfMemoryError' } });
    await small.result('thread', { do: 'where' });
  });

  test('a shared thread that runs out of memory is a crash for all its runs', async () => {
    vi.stubEnv('NODE_OPTIONS', '--max-old-space-size=64');
    const small = rig.runners();
    const runs = ['never', 'grow'].map((what) => small.start('shared', { do: what }));
    vi.unstubAllEnvs();
    const crashed = { kind: 'crashed', error: { message: expect.stringContaining('out of memory') } };
    expect(await Promise.all(runs.map((run) => run.ended))).toMatchObject([crashed, crashed]);
  });
});

test.each([
  ['circular', 'result.list[0].back is circular'],
  ['bigint', 'result.rows[1] is a BigInt'],
  ['nan', 'result["a.b"] is NaN'],
  ['map', 'result.index is of type Map'],
  ['deep', 'nested more than 64 deep'],
  ['large', 'over the limit of 1048576 bytes'],
  ['vast', 'over the limit of 1048576 bytes'],
])('a %s result is a final failure that names the place', async (what, message) => {
  expect(await outcomeOf('thread', what)).toMatchObject({
    final: true,
    error: { message: expect.stringContaining(message) },
  });
});

test("a plugin that throws or hangs while loading in a run's thread fails that run", async () => {
  rig.write({ throw: '' });
  expect((await start('moody').ended).error).toMatchObject({ name: 'LoadError', cause: { message: 'no database' } });
  rmSync(file('throw'));
  rig.write({ hang: '' });
  const hung = rig.runners({ loadTimeoutMs: 500 }).start('moody');
  expect((await hung.ended).error.message).toMatch(/took more than 500ms/);
  rmSync(file('hang'));
  expect(await result('moody')).toBe('fine');
});
