import { fromJson } from '@bufbuild/protobuf';
import { ValueSchema } from '@bufbuild/protobuf/wkt';
import { expect, test } from 'vitest';
import { BatchState } from '../../src/gen/taskwarden/v1/batch_pb.js';
import { onEachStore, probe, range, resultOf, stateOf } from '../support/scenario.js';

const plugins = {
  'top.js': probe(
    { resumable: true },
    `const [left, right] = await Promise.all(['left', 'right'].map((id) => ctx.call(id, 'middle', { id })));
     const { counts } = await ctx.map('leaves', 'leaf', [1, 2, 3].map((n) => ({ id: 'leaf' + n })));
     const answer = await ctx.ask('go', { question: 'Go on after ' + counts.succeeded + '?' });
     await ctx.wait('rest', 20);
     return [left, right, answer];`,
  ),
  'middle.js': probe({ resumable: true }, `return ctx.call('only', 'leaf', { id: 'leaf of ' + input.id });`),
  'leaf.js': probe({ dedup: false }),
  'safe.js': probe({ idempotent: true, concurrency: 64 }),
};

onEachStore('runs that wait', ({ launch }) => {
  test('on one thread and through kill -9, a tree of calls, a map, a question and a sleep each happen once', async () => {
    const s = await launch({ plugins, args: ['--threads', '1', '--lease', '5s'] });
    const run = await s.start('top', { id: 'top' });
    await expect.poll(async () => (await s.get(run)).waiting?.message).toContain('Go on after 3?');
    await s.node.restart();
    await s.node.client.answerRun({ runId: run.id, name: 'go', answer: fromJson(ValueSchema, 'yes') });
    expect(resultOf(await s.final(run))).toEqual(['leaf of left', 'leaf of right', 'yes']);
    expect(s.ledger.starts('leaf').sort()).toEqual(['leaf of left', 'leaf of right', 'leaf1', 'leaf2', 'leaf3']);
    expect(await s.trail({ action: 'run.ask' })).toHaveLength(1);
    const { runs } = await s.node.client.listRuns({ parentRunId: run.id });
    expect(runs.map(stateOf)).toEqual(range(5).map(() => 'SUCCEEDED'));
  });

  test('after kill -9, every item of an idempotent batch succeeds', async () => {
    const s = await launch({ plugins, args: ['--threads', '2', '--lease', '3s'] });
    const inputs = range(400).map((n) => ({ id: `item${n}`, hold: n === 300 }));
    const { batch } = await s.node.client.startBatch({ task: 'safe', inputs });
    await s.ledger.saw('start item300');
    await s.node.kill();
    s.ledger.release('item300');
    await s.node.restart();
    const state = async () => (await s.node.client.getBatch({ batchId: batch.id })).batch.state;
    await expect.poll(state).toBe(BatchState.SUCCEEDED);
    expect(s.ledger.starts('item300')).toHaveLength(2);
  });
});
