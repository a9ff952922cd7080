import { expect, test } from 'vitest';
import { ServiceError } from '../../dist/model/errors.js';
import { DEFAULT_LIMITS } from '../../dist/model/limits.js';
import { assertTransition } from '../../dist/model/transitions.js';
import { range } from '../support/scenario.js';
import { as, cluster, HOUR, MINUTE, SECOND, single } from './rig.js';

const operator = as('operator');
const refusedFor = (reason, call) => expect(call).rejects.toMatchObject({ reason });
const watch = (node, target, cursor) => node.engine.watch(target, cursor, new AbortController().signal).next();

test('every waiting run says why', async () => {
  const retry = { attempts: 2, backoffMs: HOUR, maxBackoffMs: HOUR };
  const keyed = { concurrencyKey: 'tenant' };
  const { node } = await single(
    { job: {}, keyed, flaky: { retry }, guarded: { approval: true }, idle: {} },
    { threads: 2 },
  );
  const reason = async (run) => (await node.get(run)).waiting?.reason;
  const flaky = await node.start('flaky');
  node.runners.running[0].fail();
  const running = await node.start('job', { id: 0 });
  await node.start('keyed', { tenant: 'a', id: 0 });
  const behind = await node.start('job', { id: 1 });
  expect(await reason(running)).toBeUndefined();
  expect(await reason(flaky)).toBe('time');
  expect(await reason(behind)).toBe('concurrency');
  expect(await reason(await node.start('keyed', { tenant: 'a', id: 1 }))).toBe('concurrency');
  expect(await reason(await node.start('guarded'))).toBe('approval');
  const urgent = await node.start('idle', {}, { priority: 9 });
  expect(await reason(urgent)).toBe('thread');
  await node.engine.setTaskPaused(operator, 'idle', true);
  expect(await reason(urgent)).toBe('task_paused');
  await node.change('pause', behind);
  expect(await reason(behind)).toBe('paused');
  await node.change('cancel', running);
  expect(await reason(await node.start('job', { id: 0 }))).toBe('earlier_run');
});

test('a retry continues from the saved state, and is refused while a run of the same input goes on without it', async () => {
  const { node } = await single({ job: { resumable: true } });
  const run = await node.start('job');
  await node.runners.running[0].save({ checkpoint: '5', steps: ['["a"]'] });
  node.runners.running[0].fail();
  const fresh = await node.start('job');
  await refusedFor('DUPLICATE_ACTIVE', node.change('retry', run));
  await node.change('cancel', fresh);
  node.runners.running[0].end({ kind: 'cancelled' });
  const retry = await node.change('retry', run);
  expect(node.runners.running[0]).toMatchObject({ runId: retry.id, saved: { checkpoint: '5', steps: ['["a"]'] } });
  node.runners.running[0].succeed();
  await refusedFor('ALREADY_RETRIED', node.change('retry', run));
});

test('log lines and progress make no commit, and a step writes only itself', async () => {
  const { node, clock, store } = await single({ job: { resumable: true } });
  const run = await node.start('job');
  const [attempt] = node.runners.running;
  const commits = node.link.commits.length;
  for (const done of range(5)) {
    attempt.log(`line ${done}`);
    attempt.progress(done);
    await clock.advance(50);
  }
  expect([node.link.commits.length, (await node.get(run)).progress]).toEqual([commits, { done: 4 }]);
  for (const step of range(20)) await attempt.save({ steps: [`["${step}"]`] });
  expect(node.link.commits.at(-1).saves).toMatchObject([{ firstStep: 19, steps: ['["19"]'] }]);
  attempt.succeed();
  expect((await node.get(run)).progress).toEqual({ done: 4 });
  expect(await store.saved(run.id)).toEqual({ steps: [] });
});

test("a run's record stops growing with its attempts", async () => {
  const { node, clock } = await single({ job: { retry: { attempts: 1000, backoffMs: 0, maxBackoffMs: 0 } } });
  const run = await node.start('job');
  for (const _attempt of range(120)) {
    node.runners.running[0].fail('x'.repeat(5000));
    await clock.advance(0);
  }
  const stored = await node.get(run);
  expect([stored.attempt, stored.attempts.length]).toEqual([121, 100]);
  expect(JSON.stringify(stored).length).toBeLessThan(100_000);
});

test('an unfinished batch keeps its own runs, and holds back the retention of no others', async () => {
  const { node, clock } = await single({ job: { concurrency: 2 } }, { retentionMs: MINUTE, batchIdleMs: HOUR });
  const batch = await node.batch('job', [{ id: 'item' }], { keepOpen: true });
  await node.start('job', { id: 'single' });
  for (const attempt of node.runners.running) attempt.succeed();
  await clock.advance(3 * MINUTE, 10 * SECOND);
  expect((await node.engine.listRuns({}, { pageSize: 9 })).entries).toMatchObject([{ batchId: batch.id }]);
});

test('each refusal has its reason', async () => {
  const limits = { ...DEFAULT_LIMITS, batchItems: 2, watchers: 1 };
  const { node, clock } = await single({ job: { maxQueued: 1, dedup: false } }, { limits, auditRetentionMs: MINUTE });
  const { engine } = node;
  const running = await node.start('job');
  await node.start('job');
  await refusedFor('QUEUE_FULL', node.start('job'));
  await refusedFor('NOT_RESUMABLE', node.change('pause', running));
  await refusedFor('WRONG_STATE', node.change('resume', running));
  await refusedFor('RUN_NOT_FOUND', node.change('cancel', { id: 'nothing' }));
  await refusedFor('DEDUP_OFF', engine.forgetInput(operator, 'job', {}));
  await refusedFor('BATCH_TOO_LARGE', node.batch('job', [{}, {}, {}]));
  await refusedFor('BATCH_NOT_FOUND', engine.getBatch('nothing'));
  await refusedFor('BATCH_CLOSED', engine.appendBatch(operator, (await node.batch('job', [{}])).id, [{}], false));
  await refusedFor('INVALID_REQUEST', engine.listRuns({}, { pageSize: 1, pageToken: '?' }));
  await refusedFor('CURSOR_AHEAD', watch(node, { kind: 'all' }, 'e999-2'));
  await clock.advance(3 * MINUTE, 30 * SECOND);
  await refusedFor('CURSOR_EXPIRED', watch(node, { kind: 'all' }, 'e1-2'));
  await watch(node, { kind: 'all' });
  await refusedFor('TOO_MANY_WATCHERS', watch(node, { kind: 'all' }));
  const open = () => engine.startBatch(operator, { task: 'job', inputs: [], keepOpen: true });
  await refusedFor('TOO_MANY_BATCHES', Promise.all(range(1000).map(open)));
  expect(() => assertTransition('succeeded', 'running')).toThrow(
    expect.objectContaining({ reason: 'ILLEGAL_TRANSITION' }),
  );
});

test('a batch whose task is unknown and whose item cannot be read is audited as refused', async () => {
  const { node } = await single({});
  function* inputs() {
    yield {};
    throw new ServiceError('invalid_argument', 'INVALID_REQUEST', 'inputs[1] is malformed');
  }
  const call = node.engine.startBatch(as('operator', { requestId: 'mine' }), { task: 'unknown', inputs: inputs() });
  await refusedFor('INVALID_REQUEST', call);
  expect(await node.trail()).toMatchObject([{ action: 'batch.start', outcome: 'refused', task: 'unknown' }]);
});

test('a start does not join an item whose batch is being cancelled', async () => {
  const { node } = await single({ job: { onBusy: 'queue' } });
  const batch = await node.batch('job', [{ id: 1 }, { id: 2 }]);
  const [, { run, deduplicated }] = await Promise.all([
    node.engine.cancelBatch(as('operator'), batch.id),
    node.engine.start(as('service'), { task: 'job', input: { id: 2 } }),
  ]);
  expect([deduplicated, await node.state(run)]).toEqual([false, 'queued']);
});

test('a run that is claimed as its node begins to stop goes back to the queue', async () => {
  const rig = await cluster();
  const [leaving, other] = [await rig.add({ job: {} }), await rig.add({ unrelated: {} })];
  let stopped: Promise<void> | undefined;
  leaving.link.intercept = (commit, write) => {
    if (commit.newRuns.length > 0) stopped = leaving.engine.shutdown(1000);
    return write();
  };
  const run = await leaving.start('job');
  await rig.during(stopped);
  expect(await other.state(run)).toBe('queued');
  expect(await other.engine.listNodes()).toHaveLength(1);
});

test('a run with a checkpoint cannot be retried once retention may be removing it', async () => {
  const { node, clock, store, settle } = await single({ job: { resumable: true } }, { retentionMs: MINUTE });
  store.prune = async () => false;
  const run = await node.start('job');
  await node.runners.of(run).save({ checkpoint: '1' });
  node.runners.of(run).fail();
  await settle();
  await clock.advance(MINUTE + SECOND);
  await expect(node.change('retry', run)).rejects.toThrow(/passed the retention period/);
});
