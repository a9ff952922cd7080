import * as v from 'valibot';
import { expect, test, vi } from 'vitest';
import { z } from '../../src/plugin/index.js';
import { runTask } from '../../src/testing/index.js';

const flow = (run, options) => runTask({ resumable: true, run: (_, ctx) => run(ctx) }, {}, options);

test('a run is continued after each wait, and repeats neither a step nor a child', async () => {
  const [child, step, outside] = [vi.fn(({ n }) => n * 2), vi.fn(() => 1), vi.fn()];
  const run = await flow(
    async (ctx) => {
      outside();
      const n = await ctx.step('first', step);
      await ctx.wait('year', '365d');
      return Promise.all([ctx.call('a', 'double', { n }), ctx.call('b', 'double', { n: 2 })]);
    },
    { children: { double: child } },
  );
  expect([run.result, step.mock.calls.length, child.mock.calls.length]).toEqual([[2, 4], 1, 2]);
  expect(outside.mock.calls.length).toBe(run.attempt);
  expect(run.attempt).toBeGreaterThanOrEqual(3);
});

test('time skips in order, so the shorter wait wins and a question times out', async () => {
  const run = await flow(async (ctx) => {
    const wait = (name, until) => ctx.wait(name, until).then(() => name);
    const first = await Promise.race([wait('long', '3h'), wait('short', '2h')]);
    const second = await Promise.race([wait('relative', '2h'), wait('date', new Date(Date.now() + 3.5 * 3_600_000))]);
    return [first, second, await ctx.ask('go', { question: 'Go?', timeout: '1d' }).catch(({ name }) => name)];
  });
  expect(run.result).toEqual(['short', 'date', 'AskTimeoutError']);
});

test.each([
  [
    'zod',
    z.object({ size: z.int().default(5), day: z.iso.date().transform((day) => day.slice(0, 4)) }),
    { day: '2030-01-02' },
    { size: 5, day: '2030' },
  ],
  ['Valibot', v.picklist(['now', 'later']), 'later', 'later'],
  ['JSON Schema', { type: 'boolean' }, false, false],
])('a question with a schema of %s waits for an answer that fits', async (_, schema, answer, expected) => {
  const ask = (ctx) => ctx.ask('how', { question: 'How?', schema });
  const waiting = await flow(ask);
  expect(waiting).toMatchObject({ state: 'waiting', questions: [{ name: 'how', question: 'How?' }] });
  const done = await waiting.resume({ answers: { how: answer } });
  expect([done.result, done.questions.length]).toEqual([expected, 1]);
  await expect(flow(ask, { answers: { how: 3 } })).rejects.toThrow('answers.how');
});

test("a stand-in that is a task has its input checked, its parent's facts, and children of its own", async () => {
  const middle = { resumable: true, input: z.object({ n: z.int() }), run: (_, ctx) => ctx.call('leaf', 'leaf') };
  const children = { middle, leaf: { run: (_, { actor, labels }) => [actor, labels] } };
  const options = { children, actor: 'on-call', labels: { ticket: '7' } };
  const run = await flow((ctx) => ctx.call('a', 'middle', { n: 1 }, { labels: { part: 'a' } }), options);
  expect(run.result).toEqual(['on-call', { ticket: '7', part: 'a' }]);
  expect((await flow((ctx) => ctx.call('a', 'middle', {}), options)).error.message).toMatch(/input\.n/);
  expect((await flow((ctx) => ctx.call('a', 'absent'), options)).error.message).toMatch(/add a stand-in/);
});

test('a failed child can be caught, even if it fails before it is awaited', async () => {
  const children = { fine: () => 1, broken: () => Promise.reject(new RangeError('no row')) };
  const run = await flow(
    async (ctx) => {
      const broken = ctx.call('b', 'broken');
      await ctx.call('a', 'fine');
      return broken.catch(({ name, code, task, cause }) => [name, code, task, cause.name]);
    },
    { children },
  );
  expect(run.result).toEqual(['ChildError', 'failed', 'broken', 'RangeError']);
});

test('a map counts its failures, and rejects past its budget', async () => {
  const children = { even: ({ n }) => (n % 2 ? Promise.reject(new Error('odd')) : n) };
  const inputs = Array.from({ length: 501 }, (_, n) => ({ n }));
  const run = await flow(
    async (ctx) => {
      const { counts, outcomes } = await ctx.map('all', 'even', inputs);
      let sum = 0;
      for await (const { result } of outcomes) sum += result ?? 0;
      const stopped = await ctx.map('strict', 'even', inputs, { maxFailures: 1 }).catch(({ name }) => name);
      return [counts.succeeded, counts.failed, sum, stopped, (await ctx.map('none', 'even', [])).counts.total];
    },
    { children },
  );
  expect(run.result).toEqual([251, 250, 62_750, 'BatchError', 0]);
});

test.each([
  [(ctx) => ctx.call('other', { id: 1 }), "the name of the child's task"],
  [(ctx) => ctx.call('a', 'other', [1]), 'must be an object'],
  [(ctx) => ctx.call('a', 'other', { id: 1n }), 'input.id is a BigInt'],
  [(ctx) => ctx.map('a', 'other', 5), 'takes its inputs as an array'],
  [(ctx) => ctx.map('a', 'other', [{}, 'text']), 'Input 1 of map("a") must be an object'],
  [(ctx) => ctx.wait('1h'), 'is not a duration'],
  [(ctx) => ctx.wait('a', new Date('never')), 'invalid Date'],
  [(ctx) => ctx.ask('a', { question: 'Go?', approval: true }), 'has no option "approval"'],
  [(ctx) => ctx.ask('a', 'Go?'), 'takes its options as'],
  [(ctx) => ctx.throttle(-1), 'whole number'],
  [(ctx) => ctx.step('a', () => 1).then(() => ctx.wait('a', 1)), 'is used twice'],
  [(ctx) => ctx.step('outer', () => ctx.wait('a', 1)), 'cannot be inside the step "outer"'],
])('a misuse fails the run with a plain reason: %s', async (run, message) => {
  expect((await flow(run)).error.message).toContain(message);
});

test('a task that is not resumable cannot wait, but can throttle', async () => {
  const run = await runTask({ run: (_, ctx) => ctx.throttle().then(() => ctx.wait('a', 1)) });
  expect(run.error.message).toMatch(/^ctx\.wait needs resumable: true/);
});
