import { existsSync, readFileSync, symlinkSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { Runner } from '../../dist/runner/supervisor/runner.js';
import { cases, createRig } from './rig.js';

const HOOKS = `
  setup() { setInterval(() => {}, 1000); return { setups: ++setups }; },
  async teardown(app) { await new Promise((done) => setTimeout(done, 5)); if (app.file) fs.appendFileSync(app.file, 'closed'); }`;
const BODIES = `
  app: (ctx) => [ctx.app.setups, threadId],
  async use(ctx, { file, then }) {
    ctx.app.file = file;
    if (then === 'timer') setInterval(() => {}, 1000);
    if (then === 'save') await ctx.save(1);
    if (then === 'spin') for (;;);
  },
`;

const rig = createRig({
  'thread.ts': cases(`grace: 0, ${HOOKS}`, BODIES, 'let setups = 0;'),
  'process.ts': cases(`isolation: 'process', ${HOOKS}`, BODIES, 'let setups = 0;'),
  'shared.ts': cases(`isolation: 'shared', ${HOOKS}`, BODIES, 'let setups = 0;'),
  'flaky.ts': `let tries = 0;
    export default {
      setup() {
        if (++tries === 1) throw Object.assign(new Error('no database'), { code: 'ECONNREFUSED' });
        return tries === 2 ? new Promise(() => setTimeout(() => { throw new Error('from a callback'); })) : tries;
      },
      run: (_, ctx) => ctx.app,
    };`,
  'slow.ts': `export default { setup: () => new Promise((done) => setTimeout(done, 600, 'ready')), run: (_, ctx) => ctx.app };`,
  'hung-setup.ts': `export default { setup() { console.log('setting up'); return new Promise(() => {}); }, run() {} };`,
  'hung-load.ts': `import { existsSync, writeFileSync } from 'node:fs';
    const file = import.meta.dirname + '/_hung-load';
    if (existsSync(file)) {
      process.on('exit', () => writeFileSync(file, 'exited'));
      writeFileSync(file, 'loading');
      await new Promise(() => {});
    }
    export default { run() {} };`,
  'hung-teardown.ts': `export default { isolation: 'process', teardown() { for (;;); }, run: () => 'done' };`,
  'bad-teardown.ts': `export default { isolation: 'process', teardown() { throw new Error('cannot close'); }, run: () => 'done' };`,
  'logger.ts': `import pino from 'pino';
    export default { isolation: 'process', run({ destination }) {
      const logger = pino({ transport: { target: 'pino/file', options: { destination } } });
      for (let line = 0; line < 100; line++) logger.info('line');
    } };`,
});
const { start, result, runners } = rig.runners({ threads: 8 });
let files = 0;
const newFile = () => join(rig.dir, `_file-${++files}`);
const textOf = (file) => (existsSync(file) ? readFileSync(file, 'utf8') : '');

beforeAll(() => {
  symlinkSync(resolve('node_modules'), join(rig.dir, 'node_modules'));
  return rig.open();
});
afterAll(() => rig.close());

describe.concurrent('setup', () => {
  test.each(['thread', 'shared'])('runs once in a thread of %s isolation, whose timer keeps it warm', async (task) => {
    const first = start(task, { do: 'app' });
    const [setups, thread] = JSON.parse((await first.ended).result);
    expect([setups, first.logs, await result(task, { do: 'app' })]).toEqual([1, [], [1, thread]]);
  });

  test('fails its attempt if it throws, and the next attempt tries again', async () => {
    expect(await start('flaky').ended).toMatchObject({ kind: 'failed', final: false, error: { code: 'ECONNREFUSED' } });
    expect((await start('flaky').ended).error.message).toBe('from a callback');
    expect(await result('flaky')).toBe(3);
  });

  test("does not count toward the run's timeout", async () => {
    expect(await result('slow', {}, { timeoutMs: 500 })).toBe('ready');
  });

  test('has the load limit, and a run that is cancelled meanwhile never starts', async () => {
    const run = start('hung-setup');
    await vi.waitUntil(() => rig.nodeLog.includes('setting up'), 30_000);
    runners.cancel(run.id);
    expect(await run.ended).toEqual({ kind: 'unstarted' });
    const { error } = await rig.runners({ loadTimeoutMs: 1000 }).start('hung-setup').ended;
    expect(error).toMatchObject({ name: 'LoadError', message: expect.stringContaining('took more than 1s') });
  });
});

describe('a thread that is no longer needed is not terminated, which could make Node abort its runner', () => {
  test('before it has connected', async () => {
    const killThread = vi.spyOn(Runner.prototype, 'killThread');
    onTestFinished(() => killThread.mockRestore());
    const { start, runners } = rig.runners();
    const run = start('slow');
    await runners.close();
    expect([run.outcome, killThread.mock.calls.length]).toEqual([{ kind: 'unstarted' }, 0]);
  });

  test('while its plugin loads', async () => {
    const file = join(rig.dir, '_hung-load');
    rig.write({ '_hung-load': '' });
    const { start, runners } = rig.runners();
    start('hung-load');
    await vi.waitUntil(() => textOf(file) === 'loading', 30_000);
    await runners.close();
    expect(textOf(file)).toBe('exited');
  });
});

describe.concurrent('teardown', () => {
  test.each([
    ['the end of a process run', 'process', undefined, 'succeeded', 'closed'],
    ['a leftover timer', 'thread', 'timer', 'succeeded', 'closed'],
    ['a pause', 'thread', 'save', 'yielded', 'closed'],
    ['a kill', 'thread', 'spin', 'timed_out', ''],
  ])('when %s ends the thread', async (_, task, then, kind, text) => {
    const file = newFile();
    const options = { onSave: () => 'yield', timeoutMs: then === 'spin' ? 10 : undefined };
    const outcome = await rig.runners().start(task, { do: 'use', file, then }, options).ended;
    expect([outcome.kind, textOf(file)]).toEqual([kind, text]);
  });

  test('runs when a thread makes room, at a shutdown, and when a thread has been idle', async () => {
    const [evicted, shutDown, idle] = [newFile(), newFile(), newFile()];
    const one = rig.runners({ threads: 1 });
    await one.result('thread', { do: 'use', file: evicted });
    await one.result('shared', { do: 'use', file: shutDown });
    await vi.waitUntil(() => textOf(evicted) === 'closed', 30_000);
    await one.runners.close();
    expect(textOf(shutDown)).toBe('closed');
    await rig.runners({ idleMs: 0 }).result('thread', { do: 'use', file: idle });
    await vi.waitUntil(() => textOf(idle) === 'closed', 30_000);
  });

  test.each([
    ['hung-teardown', 'did not finish its teardown and exit within 5s'],
    ['bad-teardown', 'cannot close'],
  ])('%s is logged, and does not change the outcome', async (task, line) => {
    expect(await result(task)).toBe('done');
    expect(rig.nodeLog).toContainEqual(expect.stringContaining(line));
  });

  test('a logger that flushes on exit loses no line', async () => {
    const destination = newFile();
    await result('logger', { destination });
    expect(textOf(destination).trim().split('\n')).toHaveLength(100);
  });
});
