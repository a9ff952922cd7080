import { expect, test } from 'vitest';
import { RunState } from '../../src/gen/taskwarden/v1/run_pb.js';
import { ms, onEachStore, probe, range, refusal, refused, stateOf } from '../support/scenario.js';

const queue = { whenBusy: 'queue' };
const tenant = { type: 'object', properties: { id: {}, hold: {}, tenant: { type: 'string' } }, required: ['tenant'] };
const plugins = {
  'fifo.js': probe(queue),
  'lifo.js': probe({ ...queue, order: 'lifo' }),
  'many.js': probe({ ...queue, concurrency: 100 }),
  'tenants.js': probe({ ...queue, input: tenant, concurrencyKey: 'tenant' }),
  'strict-tenants.js': probe({ input: tenant, concurrencyKey: 'tenant' }),
};

onEachStore('queues', ({ shared, launch }) => {
  const s = shared({ plugins });

  test.each([
    ['fifo', [2, 0, 1, 4, 3]],
    ['lifo', [2, 4, 1, 0, 3]],
  ])('%s runs in the order that ListRuns shows, priority first', async (task, order) => {
    await s.node.client.pauseTask({ task });
    const runs = [];
    for (const [n, priority] of [0, 0, 5, -1, 0].entries())
      runs.push(await s.start(task, { id: `${task}${n}` }, { priority }));
    const first = await s.node.client.listRuns({ task, state: RunState.QUEUED, pageSize: 2 });
    const rest = await s.node.client.listRuns({ task, state: RunState.QUEUED, pageToken: first.nextPageToken });
    const expected = order.map((n) => `${task}${n}`);
    expect([...first.runs, ...rest.runs].map((run) => run.input.id)).toEqual(expected);
    expect(await s.task(task)).toMatchObject({ paused: true, queuedCount: 5 });
    await s.node.client.resumeTask({ task });
    await Promise.all(runs.map(s.final));
    expect(s.ledger.starts(task)).toEqual(expected);
  });

  test('a paused run is passed over, and resumes in its old place', async () => {
    const [a, b, c, d] = [
      await s.start('fifo', { id: 'p-a', hold: true }),
      await s.start('fifo', { id: 'p-b' }),
      await s.start('fifo', { id: 'p-c', hold: true }),
      await s.start('fifo', { id: 'p-d' }),
    ];
    expect(stateOf((await s.node.client.pauseRun({ runId: b.id })).run)).toBe('PAUSED');
    expect(await refusal(s.node.client.pauseRun({ runId: a.id }))).toEqual(
      refused('FailedPrecondition', 'not resumable'),
    );
    expect(await refusal(s.node.client.resumeRun({ runId: c.id }))).toEqual(refused('FailedPrecondition', 'is queued'));
    s.ledger.release('p-a');
    await s.ledger.saw('start p-c');
    await s.node.client.resumeRun({ runId: b.id });
    s.ledger.release('p-c');
    await s.final(d);
    expect(s.ledger.starts('p-')).toEqual(['p-a', 'p-c', 'p-b', 'p-d']);
  });

  test('time spent queued does not count toward a timeout', async () => {
    const first = await s.start('fifo', { id: 't-long', hold: true }, { timeout: ms(2500) });
    const second = await s.start('fifo', { id: 't-short' }, { timeout: ms(2000) });
    expect([stateOf(await s.final(first)), stateOf(await s.final(second))]).toEqual(['TIMED_OUT', 'SUCCEEDED']);
  });

  test('a busy key holds up only its own runs, which keep their order', async () => {
    await s.start('tenants', { id: 'key-a', tenant: 'a', hold: true });
    const backlog = [];
    for (const n of range(40)) backlog.push(await s.start('tenants', { id: `key-a${n}`, tenant: 'a' }));
    await s.start('tenants', { id: 'key-b', tenant: 'b' }, { wait: true });
    await s.node.client.cancelRun({ runId: backlog[0].id });
    s.ledger.release('key-a');
    await s.final(backlog.at(-1));
    expect(s.ledger.starts('key-a')).toEqual(['key-a', ...backlog.slice(1).map((run) => run.input.id)]);
    expect(s.ledger.peak('key-a')).toBe(1);
  });

  test('a task that rejects is busy for each key apart', async () => {
    const start = (id, name) => s.start('strict-tenants', { id, tenant: name, hold: true });
    const [holder] = [await start('s1', 'a'), await start('s2', 'b')];
    expect(await refusal(start('s3', 'a'))).toEqual(refused('AlreadyExists', `for this tenant with run ${holder.id}`));
    s.ledger.release('s1', 's2');
  });

  test('on one thread with A, B and C, cancelling B and then A lets C finish', async () => {
    const { node, start, final, ledger } = await launch({ plugins, args: ['--threads', '1'] });
    const a = await start('many', { id: 'A', hold: true });
    const [b, c] = [await start('many', { id: 'B' }), await start('many', { id: 'C' })];
    await ledger.saw('start A');
    await node.client.cancelRun({ runId: b.id });
    await node.client.cancelRun({ runId: a.id, reason: 'wrong table' });
    expect(stateOf(await final(c))).toBe('SUCCEEDED');
    expect((await final(a)).error.message).toBe('cancelled by anonymous: wrong table');
    expect(ledger.starts()).toEqual(['A', 'C']);
  });

  test.each(['thread', 'shared'])('the backlog of a %s task does not starve another task', async (isolation) => {
    const busy = probe({ ...queue, concurrency: 3, isolation }, 'await ctx.sleep(20 + (input.n % 7) * 5);');
    const { node, start } = await launch({ plugins: { ...plugins, 'busy.js': busy }, args: ['--threads', '1'] });
    const { batch } = await node.client.startBatch({ task: 'busy', inputs: range(5000).map((n) => ({ n })) });
    await start('fifo', { id: 'other' }, { wait: true });
    expect((await node.client.getBatch({ batchId: batch.id })).batch.counts.pending).toBeGreaterThan(4000);
  });
});
