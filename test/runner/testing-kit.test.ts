import { expect, test } from 'vitest';
import { defineTask, z } from '../../src/plugin/index.js';
import { runTask } from '../../src/testing/index.js';

const pages = defineTask({
  input: z.object({ last: z.int().default(3), key: z.string().meta({ secret: true }).optional() }),
  resumable: true,
  async run({ last, key }, ctx) {
    await ctx.step('open', () => console.log('open', key ?? 'freely'));
    for (let page = (ctx.checkpoint ?? 0) + 1; page <= last; page++) {
      ctx.log.info(`page ${page}`);
      ctx.progress(page, last);
      await ctx.save(page);
    }
    return { last, at: new Date(0) };
  },
});
const messages = (run) => run.logs.map((line) => line.message);

test('gives the result, logs and progress as the service would', async () => {
  const { log } = console;
  const run = await runTask(pages, { key: 'hunter2' });
  expect(run).toMatchObject({
    state: 'succeeded',
    result: { last: 3, at: '1970-01-01T00:00:00.000Z' },
    progress: { done: 3, total: 3 },
  });
  expect(messages(run)).toEqual(['open ********', 'page 1', 'page 2', 'page 3']);
  expect(console.log).toBe(log);
});

test('rejects what the service would refuse', async () => {
  await expect(runTask(pages, { lats: 1 })).rejects.toThrow('input.lats is not a known field (did you mean last?)');
  await expect(runTask({ ...pages, retries: 2 })).rejects.toThrow('retries is not a known option');
});

test('interrupts at a checkpoint, and resumes from it', async () => {
  const first = await runTask(pages, {}, { interruptAfter: 3 });
  expect(first).toMatchObject({ state: 'interrupted', checkpoint: 2, attempt: 1 });
  const second = await first.resume();
  expect([second.state, second.attempt, messages(second)]).toEqual(['succeeded', 2, ['page 3']]);
  expect(messages(await runTask(pages, {}, { checkpoint: 2 }))).toEqual(['open freely', 'page 3']);
});

test('does not resume a task that the service would not', async () => {
  const run = await runTask({ ...pages, resumable: false }, {}, { interruptAfter: 1 });
  await expect(run.resume()).rejects.toThrow('set resumable: true');
});

test('reports failure, timeout and cancellation as states', async () => {
  expect(await runTask({ run: () => 1n })).toMatchObject({ state: 'failed', error: { name: 'PayloadError' } });
  expect((await runTask({ timeout: 5, grace: 5, run: () => new Promise(() => {}) })).state).toBe('timed_out');
  const stop = new AbortController();
  const run = runTask({ run: (_, ctx) => Promise.all([ctx.sleep('1h'), stop.abort()]) }, {}, { signal: stop.signal });
  expect((await run).state).toBe('cancelled');
});

test('makes each attempt between setup and teardown, with the facts that it is given', async () => {
  const calls = [];
  const task = defineTask({
    name: 'facts',
    setup: async () => ({ connection: calls.push('setup') }),
    teardown: (app) => calls.push(`teardown ${app.connection}`),
    run: (_, { app, task, actor, reason, labels }) => [app.connection, task, actor, reason, labels],
  });
  const run = await runTask(task, {}, { actor: 'on-call', reason: 'why', labels: { tenant: 'acme' } });
  expect(run.result).toEqual([1, 'facts', 'on-call', 'why', { tenant: 'acme' }]);
  const broken = await runTask({ ...task, setup: () => Promise.reject(new Error('no database')) });
  expect(broken).toMatchObject({ state: 'failed', error: { message: 'no database' } });
  expect(calls).toEqual(['setup', 'teardown 1']);
});

test('a context can be spread and destructured', async () => {
  const use = ({ signal, checkpoint, sleep }) => sleep(1).then(() => [signal.aborted, checkpoint]);
  const run = await runTask({ run: (_, ctx) => use({ ...ctx }) }, {}, { checkpoint: 7 });
  expect(run.result).toEqual([false, 7]);
});
