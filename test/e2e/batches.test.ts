import { expect, test } from 'vitest';
import { BatchState } from '../../src/gen/taskwarden/v1/batch_pb.js';
import { ResultOrder } from '../../src/gen/taskwarden/v1/task_service_pb.js';
import {
  collect,
  ms,
  onEachStore,
  probe,
  range,
  refusal,
  refused,
  resultOf,
  stateOf,
  updatesOf,
} from '../support/scenario.js';

const body = 'if (input.fail) throw new Error("item failed"); return input.id;';
const input = { type: 'object', properties: { id: { type: 'string' }, hold: {}, fail: {}, tenant: {} } };
const plugins = {
  'work.js': probe({ input, concurrency: 4, whenBusy: 'queue', maxQueued: 5, grace: 200 }, body),
  'single.js': probe({ input }, body),
  'serial.js': probe({ input, whenBusy: 'queue' }, body),
  'tenants.js': probe({ input, whenBusy: 'queue', concurrencyKey: 'tenant' }, body),
};

onEachStore('batches', ({ shared, launch }) => {
  const s = shared({ plugins, args: ['--max-batch-items', '20000'] });
  const open = async (task, inputs, rest = {}) => (await s.node.client.startBatch({ task, inputs, ...rest })).batch;
  const results = (batch, rest = {}) => collect(s.node.client.streamBatchResults({ batchId: batch.id, ...rest }));
  const ended = async (batch) => {
    const updates = updatesOf(await collect(s.watch('batchId', batch.id)), 'batch');
    for (const { counts } of updates) {
      const { total, $typeName, ...parts } = counts;
      expect(Object.values(parts).reduce((sum, count) => sum + count)).toBe(total);
    }
    return { ...updates.at(-1), state: BatchState[updates.at(-1).state] };
  };

  test('every input gets one outcome, in either order, from any cursor', async () => {
    const inputs = [{ id: 'o-slow', hold: true }, { id: 'o-ok' }, { id: 'o-bad', fail: true }, { id: 'o-ok' }];
    const batch = await open('work', inputs);
    const following = Promise.all([results(batch), results(batch, { order: ResultOrder.COMPLETION })]);
    await expect
      .poll(async () => (await s.node.client.getBatch({ batchId: batch.id })).batch.counts)
      .toMatchObject({ succeeded: 2, failed: 1 });
    s.ledger.release('o-slow');
    const [byIndex, byTime] = await following;
    expect(byIndex.map(({ index, run }) => [index, run.input, stateOf(run)])).toEqual(
      ['SUCCEEDED', 'SUCCEEDED', 'FAILED', 'SUCCEEDED'].map((state, index) => [index, inputs[index], state]),
    );
    expect(byTime.map(({ index }) => index).sort()).toEqual([0, 1, 2, 3]);
    expect(byTime.at(-1).index).toBe(0);
    expect(await results(batch, { cursor: byIndex[1].cursor })).toEqual(byIndex.slice(2));
    expect(await results(batch, { order: ResultOrder.COMPLETION, cursor: byTime[0].cursor })).toEqual(byTime.slice(1));
    expect((await results(batch, { unsuccessfulOnly: true })).map(({ index }) => index)).toEqual([2]);
    expect(await ended(batch)).toMatchObject({
      state: 'COMPLETED_WITH_FAILURES',
      counts: { total: 4, succeeded: 3, failed: 1 },
    });
  });

  test('an item that passes its timeout is unsuccessful, and the others are not affected', async () => {
    const batch = await open('work', [{ id: 'i-slow', hold: true }, { id: 'i-ok' }], { itemTimeout: ms(2000) });
    expect((await results(batch)).map(({ run }) => stateOf(run))).toEqual(['TIMED_OUT', 'SUCCEEDED']);
    expect((await results(batch, { unsuccessfulOnly: true })).map(({ index }) => index)).toEqual([0]);
    expect(await ended(batch)).toMatchObject({
      state: 'COMPLETED_WITH_FAILURES',
      counts: { total: 2, succeeded: 1, timedOut: 1 },
    });
  });

  test('identical items execute once, however far apart, within the concurrency', async () => {
    const inputs = range(3000).map((n) => ({ id: `d-${n % 300}` }));
    const batch = await open('work', inputs);
    expect((await results(batch)).map(({ run }) => resultOf(run))).toEqual(inputs.map(({ id }) => id));
    expect(s.ledger.starts('d-')).toHaveLength(300);
    expect(s.ledger.peak('d-')).toBeLessThanOrEqual(4);
    expect((await ended(batch)).state).toBe('SUCCEEDED');
  });

  test('20,000 failing items with max_failures 10 execute 11 plus those in flight', async () => {
    const batch = await open(
      'work',
      range(20_000).map((n) => ({ id: `f-${n}`, fail: true })),
      { maxFailures: 10 },
    );
    const { state, counts, stopReason } = await ended(batch);
    expect([state, stopReason]).toEqual(['FAILED', expect.stringContaining('max_failures 10')]);
    expect(counts.failed).toBeGreaterThan(10);
    expect(s.ledger.starts('f-').length).toBeLessThanOrEqual(14);
    const all = await results(batch);
    expect(all.map(({ index, run }) => `${index} ${run.input.id}`)).toEqual(range(20_000).map((n) => `${n} f-${n}`));
    expect(all.filter(({ run }) => stateOf(run) === 'CANCELLED')).toHaveLength(counts.cancelled);
    expect(await s.task('work')).toMatchObject({ runningCount: 0, queuedCount: 0 });
  });

  test('a ratio is passed only by more than its share, and zero tolerates none', async () => {
    const items = (name, failures) => range(10).map((n) => ({ id: `${name}${n}`, fail: n < failures }));
    expect((await ended(await open('serial', items('r', 2), { maxFailureRatio: 0.2 }))).state).toBe(
      'COMPLETED_WITH_FAILURES',
    );
    expect(await ended(await open('serial', items('s', 9), { maxFailureRatio: 0.2 }))).toMatchObject({
      state: 'FAILED',
      counts: { failed: 3, cancelled: 7 },
    });
    expect(await ended(await open('serial', items('t', 9), { maxFailures: 0 }))).toMatchObject({
      state: 'FAILED',
      counts: { failed: 1 },
    });
  });

  test('the deadline cancels what is left', async () => {
    const batch = await open(
      'work',
      range(10).map((n) => ({ id: `late${n}`, hold: true })),
      { timeout: ms(300) },
    );
    expect(await ended(batch)).toMatchObject({ state: 'TIMED_OUT', counts: { cancelled: 10 } });
  });

  test('cancelling a batch stops its own runs, and not one that it joined', async () => {
    const theirs = await s.start('work', { id: 'theirs', hold: true });
    const batch = await open(
      'work',
      ['theirs', 'ours', 'ours'].map((id) => ({ id, hold: true })),
    );
    await s.ledger.saw('start ours');
    await s.node.client.cancelBatch({ batchId: batch.id });
    expect(await ended(batch)).toMatchObject({ state: 'CANCELLED', counts: { cancelled: 3 } });
    expect((await results(batch)).map(({ run }) => `${run.input.id} ${stateOf(run)}`)).toEqual([
      'theirs CANCELLED',
      'ours CANCELLED',
      'ours CANCELLED',
    ]);
    s.ledger.release('theirs');
    expect(stateOf(await s.final(theirs))).toBe('SUCCEEDED');
    expect(await refusal(s.node.client.cancelBatch({ batchId: batch.id }))).toEqual(
      refused('FailedPrecondition', 'has ended'),
    );
  });

  test('an invalid item or too many refuse the whole request', async () => {
    expect(await refusal(open('work', [{ id: 'never' }, { id: 7 }]))).toEqual(
      refused('InvalidArgument', 'inputs[1].id'),
    );
    expect(
      await refusal(
        open(
          'work',
          range(20_001).map(() => ({ id: 'never' })),
        ),
      ),
    ).toEqual(refused('ResourceExhausted', '--max-batch-items'));
    expect(s.ledger.starts('never')).toEqual([]);
  });

  test('starting and appending are safe to retry, and an open batch holds a task that rejects', async () => {
    const first = () => open('single', [{ id: 'a0' }], { keepOpen: true, requestId: 'open' });
    const batch = await first();
    expect((await first()).id).toBe(batch.id);
    expect(await refusal(s.start('single', { id: 'x' }))).toEqual(refused('AlreadyExists', batch.id));
    expect(await refusal(open('single', [{ id: 'x' }]))).toEqual(refused('AlreadyExists', batch.id));
    const append = (requestId) =>
      s.node.client.appendBatch({ batchId: batch.id, inputs: [{ id: 'a1' }], close: true, requestId });
    await Promise.all([append('more'), append('more')]);
    expect(await ended(batch)).toMatchObject({ state: 'SUCCEEDED', counts: { total: 2 } });
    expect((await append('more')).batch.counts.total).toBe(2);
    expect(await refusal(append('new'))).toEqual(refused('FailedPrecondition', 'is closed'));
    expect((await s.node.client.listBatches({ task: 'single' })).batches.map(({ id }) => id)).toEqual([batch.id]);
  });

  test('a busy task that rejects refuses the batch as a whole', async () => {
    const run = await s.start('single', { id: 'holder', hold: true });
    expect(await refusal(open('single', [{ id: 'x' }]))).toEqual(refused('AlreadyExists', run.id));
    s.ledger.release('holder');
  });

  test("items keep the batch's place in the queue", async () => {
    await s.node.client.pauseTask({ task: 'serial' });
    await s.start('serial', { id: 'q-before' });
    await open(
      'serial',
      range(250).map((n) => ({ id: `q-${n}` })),
    );
    const last = await s.start('serial', { id: 'q-after' });
    expect((await s.task('serial')).queuedCount).toBe(252);
    await s.node.client.resumeTask({ task: 'serial' });
    await s.final(last);
    expect(s.ledger.starts('q-')).toEqual(['q-before', ...range(250).map((n) => `q-${n}`), 'q-after']);
  });

  test('a busy key in a batch does not hold up the items behind it', async () => {
    const blocked = range(1500).map((n) => ({ id: `k-${n}`, tenant: 'a', hold: true }));
    const batch = await open('tenants', [...blocked, { id: 'k-other', tenant: 'b' }]);
    for (const line of ['start k-0', 'end k-other']) await s.ledger.saw(line);
    await s.node.client.cancelBatch({ batchId: batch.id });
    expect((await ended(batch)).counts).toMatchObject({ total: 1501, pending: 0 });
    expect(s.ledger.starts('k-').sort()).toEqual(['k-0', 'k-other']);
  });

  test('an abandoned open batch lets go of its task', async () => {
    const { node, start, watch } = await launch({ plugins, args: ['--batch-idle', '300ms'] });
    const { batch } = await node.client.startBatch({ task: 'single', inputs: [{ id: 'a' }], keepOpen: true });
    const last = updatesOf(await collect(watch('batchId', batch.id)), 'batch').at(-1);
    expect(last).toMatchObject({
      state: BatchState.TIMED_OUT,
      counts: { succeeded: 1 },
      stopReason: expect.stringContaining('left open'),
    });
    expect(stateOf(await start('single', { id: 'b' }, { wait: true }))).toBe('SUCCEEDED');
  });
});
