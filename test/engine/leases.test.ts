import { expect, test } from 'vitest';
import { unavailable } from '../../dist/store/failures.js';
import { range } from '../support/scenario.js';
import { cluster, HOUR, MINUTE, SECOND, single } from './rig.js';

const tasks = { job: {}, long: { leaseMs: 2 * MINUTE, isolation: 'process' }, saver: { resumable: true } };

async function twoNodes(...started) {
  const rig = await cluster();
  const holder = await rig.add(tasks);
  const runs = [];
  for (const task of started) runs.push(await holder.start(task));
  return { ...rig, holder, runs, other: await rig.add(tasks) };
}

test('on the default lease, a run outlives an outage of 25 s', async () => {
  const { clock, holder, other, runs } = await twoNodes('job');
  holder.link.cut = other.link.cut = true;
  await clock.advance(25 * SECOND);
  await expect(holder.start('job', { id: 2 })).rejects.toMatchObject({ reason: 'STORE_UNAVAILABLE' });
  holder.link.cut = other.link.cut = false;
  await clock.advance(40 * SECOND);
  holder.runners.running[0].succeed();
  expect(await other.get(runs[0])).toMatchObject({ state: 'succeeded', attempt: 1 });
});

test('after a longer outage, the node that returns last still gets to store the outcome that it holds', async () => {
  const { clock, holder, other, runs } = await twoNodes('job');
  holder.link.cut = other.link.cut = true;
  holder.runners.running[0].succeed();
  await clock.advance(MINUTE);
  other.link.cut = false;
  await clock.advance(10 * SECOND);
  holder.link.cut = false;
  await clock.advance(SECOND);
  expect(await other.state(runs[0])).toBe('succeeded');
});

test("each run of a dead node is recovered after its own lease, and the node's other tasks go at once", async () => {
  const { clock, holder, other, runs } = await twoNodes('job', 'long');
  const states = () => Promise.all(runs.map(other.state));
  holder.kill();
  await clock.advance(28 * SECOND);
  expect(await states()).toEqual(['running', 'running']);
  await clock.advance(5 * SECOND);
  expect(await states()).toEqual(['interrupted', 'running']);
  expect((await other.engine.listNodes()).map(({ live }) => live).sort()).toEqual([false, true]);
  await clock.advance(90 * SECOND);
  expect(await states()).toEqual(['interrupted', 'interrupted']);
  expect(await other.engine.listNodes()).toMatchObject([{ id: other.engine.nodeId }]);
});

test('a node that was cut off for longer than its lease keeps the run whose own lease is longer', async () => {
  const { clock, holder, other, runs } = await twoNodes('job', 'long');
  holder.link.cut = true;
  await clock.advance(MINUTE);
  holder.link.cut = false;
  await clock.advance(2 * MINUTE);
  holder.runners.running[0].succeed();
  expect(await Promise.all(runs.map(other.state))).toEqual(['interrupted', 'succeeded']);
});

test('a clean shutdown hands a resumable run over at once, at its checkpoint', async () => {
  const { holder, other, runs, during } = await twoNodes('saver');
  const stopped = holder.engine.shutdown(HOUR);
  const [attempt] = holder.runners.running;
  expect(await attempt.save({ checkpoint: '7', steps: ['["a",1]'] })).toBe('yield');
  attempt.end({ kind: 'yielded' });
  await during(stopped);
  expect(await other.state(runs[0])).toBe('running');
  expect(other.runners.running[0].saved).toEqual({ checkpoint: '7', steps: ['["a",1]'] });
  await expect(holder.start('job')).rejects.toMatchObject({ reason: 'SHUTTING_DOWN' });
});

test('a node that finds its runs taken kills them at once, and its late lines stay out of the log', async () => {
  const { clock, holder, other, runs } = await twoNodes('saver');
  const [lost] = holder.runners.running;
  lost.log('before');
  await clock.advance(100);
  // As on a machine that was suspended, whose own clock stood still: its runner does not see the lease run out.
  holder.link.cut = true;
  lost.disarm();
  await clock.advance(35 * SECOND);
  const [next] = other.runners.running;
  expect([lost.state, next.attempt]).toEqual(['running', 2]);
  holder.link.cut = false;
  lost.log('too late');
  await clock.advance(300, 0);
  expect(lost.outcome).toMatchObject({ kind: 'lost' });
  next.log('after');
  next.succeed();
  const lines = [];
  for await (const updates of other.engine.watch({ kind: 'run', id: runs[0].id }, '', new AbortController().signal)) {
    lines.push(...updates.flatMap(({ line }) => line?.message ?? []));
  }
  expect(lines).toEqual(['before', 'after']);
});

test.each([
  ['that is stored at once', undefined],
  ['whose first commit fails', () => Promise.reject(unavailable('it is away'))],
  ['whose commit lands without an answer', (write) => write().then(() => Promise.reject(unavailable('it is away')))],
])('the lines before a checkpoint %s outlast a kill of the node, once each', async (_name, fault) => {
  const { clock, during, holder, other, runs, store } = await twoNodes('saver');
  const [lost] = holder.runners.running;
  lost.log('reported');
  await clock.advance(100);
  store.report = () => Promise.reject(unavailable('reports are held up'));
  lost.log('saved');
  holder.link.intercept = (_commit, write) => {
    holder.link.intercept = undefined;
    lost.log('logged during the commit');
    return fault ? fault(write) : write();
  };
  await during(lost.save({ checkpoint: '1' }));
  await during(lost.save({ checkpoint: '2' }));
  holder.kill();
  await clock.advance(35 * SECOND);
  other.runners.running[0].succeed();
  const lines = [];
  for await (const updates of other.engine.watch({ kind: 'run', id: runs[0].id }, '', new AbortController().signal)) {
    lines.push(...updates.flatMap(({ line }) => line?.message ?? []));
  }
  expect(lines).toEqual(['reported', 'saved', 'logged during the commit']);
});

test('three deaths of its node end a resumable run, unless it saves in between', async () => {
  const rig = await single(tasks);
  let { node } = rig;
  const run = await node.start('saver');
  const restart = async (times) => {
    for (const _death of range(times)) {
      node.kill();
      node = await rig.add(tasks, { exclusive: true });
    }
  };
  await restart(2);
  await node.runners.running[0].save({ checkpoint: '1' });
  await restart(2);
  expect(await node.state(run)).toBe('running');
  await restart(1);
  expect(await node.get(run)).toMatchObject({
    state: 'interrupted',
    error: { message: expect.stringMatching(/node died 3 times/) },
  });
});

test('steps whose commit was in doubt are stored once', async () => {
  const { clock, holder, store, runs } = await twoNodes('saver');
  const [attempt] = holder.runners.running;
  holder.link.intercept = async (_commit, write) => {
    holder.link.intercept = undefined;
    await write();
    holder.link.cut = true;
    await holder.link.store.head();
  };
  const saved = attempt.save({ steps: ['["a"]', '["b"]'] });
  await clock.advance(SECOND);
  holder.link.cut = false;
  await clock.advance(SECOND);
  expect(await saved).toBe('continue');
  await attempt.save({ steps: ['["c"]'] });
  expect((await store.saved(runs[0].id)).steps).toEqual(['["a"]', '["b"]', '["c"]']);
});
