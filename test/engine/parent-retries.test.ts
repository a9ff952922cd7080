import { expect, test } from 'vitest';
import { single } from './rig.js';

const tasks = { top: { resumable: true }, leaf: { concurrency: 5, dedup: false }, one: { dedup: false } };
const leaves = (node) => node.runners.attempts.filter(({ facts }) => facts.task !== 'top').map(({ input }) => input.id);

async function map(attempt, task, ids, rest = {}) {
  await attempt.call('addItems', 'all', { task, offset: 0, inputs: ids.map((id) => ({ id })), last: true, ...rest });
  return attempt.wait('all', { kind: 'map' });
}

test('a retry continues a failed child, takes the result of one that was retried by hand, and leaves an interrupted one', async () => {
  const { node, settle } = await single(tasks);
  const run = await node.start('top');
  const callAll = () =>
    Promise.all(['failed', 'mended', 'crashed'].map((id) => node.runners.of('top').child(id, 'leaf', { id })));
  const leaf = (id) => node.runners.running.find(({ input }) => input.id === id);
  const first = callAll();
  await settle();
  const mended = { id: leaf('mended').runId };
  await leaf('failed').save({ checkpoint: '9' });
  for (const id of ['failed', 'mended']) leaf(id).fail();
  leaf('crashed').crash();
  await first;
  node.runners.of('top').fail();
  await node.change('retry', mended);
  leaf('mended').succeed('by hand');

  await node.change('retry', run);
  const second = callAll();
  await settle();
  expect(leaf('failed').saved.checkpoint).toBe('9');
  leaf('failed').succeed('again');
  expect(await second).toMatchObject([{ value: 'again' }, { value: 'by hand' }, { error: { code: 'interrupted' } }]);
  expect(leaves(node)).toEqual(['failed', 'mended', 'crashed', 'mended', 'failed']);
});

test("a retry's map has all the items in their places, and runs only those that failed or never started", async () => {
  const { node, settle } = await single(tasks);
  const run = await node.start('top');
  const endNext = async (how) => {
    await settle();
    node.runners.of('one')[how]('result');
  };
  const first = map(node.runners.of('top'), 'one', [0, 1, 2, 3], { maxFailures: 1 });
  for (const how of ['succeed', 'crash', 'fail']) await endNext(how);
  expect((await first).error.name).toBe('BatchError');
  node.runners.of('top').fail();
  await settle();
  await node.change('retry', run);
  const second = map(node.runners.of('top'), 'one', [0, 1, 2, 3]);
  for (const how of ['succeed', 'succeed']) await endNext(how);
  const { batchId, counts } = (await second).value;
  expect(counts).toMatchObject({ total: 4, succeeded: 3, interrupted: 1 });
  const outcomes = await node.runners.of('top').call('mapOutcomes', batchId, 0);
  expect(outcomes.map(({ state }) => state)).toEqual(['succeeded', 'interrupted', 'succeeded', 'succeeded']);
  expect(leaves(node)).toEqual([0, 1, 2, 2, 3]);
});

test('cancelling a retry cancels the children that it took over', async () => {
  const { node, settle } = await single(tasks);
  const run = await node.start('top');
  const begin = async () => {
    void node.runners.of('top').child('a', 'leaf');
    void map(node.runners.of('top'), 'one', [0, 1]);
    await settle();
  };
  await begin();
  node.runners.of('top').fail();
  const retry = await node.change('retry', run);
  await begin();
  await node.change('cancel', retry);
  expect(node.runners.running.map(({ cancelled }) => cancelled)).toEqual([true, true, true]);
});

test('a cycle is found through maps, through an item that joins an ancestor, and behind a run of the same input', async () => {
  const resumable = true;
  const { node, settle } = await single(
    {
      pair: { resumable, concurrency: 2 },
      crawl: { resumable, concurrency: 9 },
      again: { resumable, concurrency: 9, dedupQueuedOnly: true },
    },
    { threads: 9 },
  );
  const pair = [await node.start('pair', { id: 'a' }), await node.start('pair', { id: 'b' })];
  void map(node.runners.of(pair[0]), 'pair', [1]);
  await settle();
  expect((await map(node.runners.of(pair[1]), 'pair', [2])).error.code).toBe('CALL_CYCLE');

  await node.start('crawl', { id: 1 });
  void map(node.runners.of('crawl'), 'crawl', [2]);
  await settle();
  expect((await map(node.runners.running.at(-1), 'crawl', [1])).error.message).toContain('would never end');

  await node.start('again');
  expect((await node.runners.of('again').child('self', 'again')).error.code).toBe('CALL_CYCLE');
});

test('a cancelled run cannot be retried while its child still executes', async () => {
  const { node, settle } = await single(tasks);
  const run = await node.start('top');
  void node.runners.of('top').child('a', 'leaf');
  node.runners.of('top').park('a');
  await settle();
  await node.change('cancel', run);
  await expect(node.change('retry', run)).rejects.toThrow(/is still stopping/);
  node.runners.of('leaf').fail();
  await settle();
  expect((await node.change('retry', run)).retryOf).toBe(run.id);
});
