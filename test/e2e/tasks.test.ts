import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { timestampMs } from '@bufbuild/protobuf/wkt';
import { expect, onTestFinished, test } from 'vitest';
import { RunState } from '../../src/gen/taskwarden/v1/run_pb.js';
import { startNode } from '../support/node.js';
import { collect, drive, onEachStore, probe, refusal, refused, resultOf, stateOf } from '../support/scenario.js';

onEachStore('tasks over time', ({ launch }) => {
  test('a schedule fires, never overlaps its own run, rests while paused, and does not hold up shutdown', async () => {
    const schedule = { every: '1s', input: { id: 'tick', hold: true } };
    const s = await launch({ plugins: { 'tick.js': probe({ schedule, concurrency: 5, dedup: false }) } });
    const skips = async () => (await s.trail({ action: 'schedule.skip' })).map(({ detail }) => detail);
    await expect.poll(skips).toContainEqual(expect.stringContaining('is still running'));
    expect(timestampMs((await s.task('tick')).nextScheduledAt) % 1000).toBe(0);
    s.ledger.release('tick');
    await expect.poll(() => s.ledger.starts().length).toBeGreaterThan(1);
    await s.node.client.pauseTask({ task: 'tick' });
    await expect.poll(skips).toContain('the task is paused');
    expect(s.ledger.peak()).toBe(1);
    expect((await s.node.client.listRuns({})).runs[0].actor).toBe('schedule');
    expect(await s.node.kill('SIGTERM')).toBe(0);
  });

  test('an edit reaches new runs and ends reuse, and a removal ends waiting runs with a reason', async () => {
    const source = (answer) => probe({ whenBusy: 'queue', dedup: { keep: '1h' } }, `return '${answer}';`);
    const s = await launch({ plugins: { 'job.js': source('old') }, args: ['--lease', '4s'] });
    const file = join(s.node.plugins, 'job.js');
    const kept = await s.start('job', { id: 'kept' }, { wait: true });
    const running = await s.start('job', { id: 'running', hold: true });
    await s.ledger.saw('start running');
    writeFileSync(file, source('new'));
    await expect.poll(async () => (await s.task('job')).version).not.toBe(kept.version);
    s.ledger.release('running');
    expect(resultOf(await s.final(running))).toBe('old');
    expect(resultOf(await s.start('job', { id: 'kept' }, { wait: true }))).toBe('new');

    const last = await s.start('job', { id: 'last', hold: true });
    const waiting = await s.start('job', { id: 'waiting' });
    const told = collect(s.watch('task', 'job'), ({ update }) => update.value.removed === true);
    await s.ledger.saw('start last');
    rmSync(file);
    expect(await s.final(waiting)).toMatchObject({
      state: RunState.CANCELLED,
      error: { message: expect.stringContaining('job was removed') },
    });
    await told;
    s.ledger.release('last');
    expect(stateOf(await s.final(last))).toBe('SUCCEEDED');
    const actions = (await s.trail()).map(({ action }) => action).filter((action) => action.startsWith('task.'));
    expect(actions).toEqual(['task.load', 'task.load', 'task.remove']);
  });

  test('a request id outlives a change of defaults, and of the schema', async () => {
    const source = (size, rest) =>
      probe({ concurrency: 9, input: { type: 'object', properties: { size: { default: size }, id: {} }, ...rest } });
    const s = await launch({ plugins: { 'job.js': source(1) } });
    const ids = async () => [
      (await s.start('job', {}, { requestId: 'run' })).id,
      (await s.node.client.startBatch({ task: 'job', inputs: [{}, {}], requestId: 'batch' })).batch.id,
    ];
    const first = await ids();
    for (const edit of [source(2), source(2, { required: ['id'] })]) {
      const { version } = await s.task('job');
      writeFileSync(join(s.node.plugins, 'job.js'), edit);
      await expect.poll(async () => (await s.task('job')).version).not.toBe(version);
      expect(await ids()).toEqual(first);
    }
  });

  test('a changed schedule has missed nothing, while catchUp makes one run for the ticks missed when down', async () => {
    const source = (every) => probe({ dedup: false, schedule: { every, catchUp: true, input: { id: 'tick' } } });
    const s = await launch({ plugins: { 'job.js': source('3650d') } });
    const { version } = await s.task('job');
    const started = Date.now();
    await expect.poll(Date.now).toBeGreaterThan(started + 1000);
    writeFileSync(join(s.node.plugins, 'job.js'), source('1s'));
    await s.ledger.saw('end tick');
    const tickOf = ({ reason }) => Date.parse(reason.replace('the tick of ', ''));
    const loaded = (await s.trail({ action: 'task.load' })).find((event) => event.version !== version);
    expect(tickOf((await s.trail({ action: 'run.start' }))[0])).toBeGreaterThan(timestampMs(loaded.time));

    await s.node.kill('SIGTERM');
    const down = Date.now();
    await expect.poll(Date.now).toBeGreaterThan(down + 2000);
    const up = Date.now();
    await s.node.restart();
    const [first, ...later] = (await s.trail({ actor: 'schedule' })).filter(({ time }) => timestampMs(time) > up);
    // The catch-up is skipped if shutdown fell between a tick and its start.
    expect(tickOf(first) < up || first.detail.includes('still queued')).toBe(true);
    expect(later.filter((event) => tickOf(event) < up)).toEqual([]);
  });

  test('the queue of a task that no node has ends after a time', async () => {
    const s = await launch({ plugins: { 'job.js': probe() }, args: ['--retention', '1s'] });
    await s.node.client.pauseTask({ task: 'job' });
    const run = await s.start('job');
    await s.node.kill('SIGTERM');
    rmSync(join(s.node.plugins, 'job.js'));
    await s.node.restart();
    await expect
      .poll(() => s.trail({ runId: run.id, action: 'run.cancel' }))
      .toMatchObject([{ reason: 'the task job was removed' }]);
  });

  test('retention removes finished runs and batches, and keeps unfinished runs and the trail', async () => {
    const s = await launch({ plugins: { 'job.js': probe({ concurrency: 5 }) }, args: ['--retention', '1s'] });
    const unfinished = await s.start('job', { id: 'long', hold: true });
    const run = await s.start('job', { id: 'short' }, { wait: true });
    await s.node.client.startBatch({ task: 'job', inputs: [{ id: 'item' }] });
    await expect.poll(async () => (await s.node.client.listRuns({})).runs.map(({ id }) => id)).toEqual([unfinished.id]);
    // MongoDB removes a batch a few writes after its runs.
    await expect.poll(async () => (await s.node.client.listBatches({})).batches).toEqual([]);
    expect(await refusal(s.get(run))).toEqual(refused('NotFound', 'retention'));
    expect(await s.trail({ runId: run.id })).toHaveLength(3);
  });

  test('a trail with a retention period records its own pruning, and old runs can still be watched', async () => {
    const s = await launch({ plugins: { 'job.js': probe() }, args: ['--audit-retention', '1s'] });
    const run = await s.start('job', { id: 'old' }, { wait: true });
    await expect.poll(() => s.trail({ runId: run.id })).toEqual([]);
    expect(await s.trail({ action: 'audit.prune' })).not.toEqual([]);
    expect(stateOf((await collect(s.watch('runId', run.id))).at(-1).update.value)).toBe('SUCCEEDED');
    expect(await refusal(collect(s.watch('task', 'job', 'e1-2')))).toEqual(refused('OutOfRange', 'retention'));
  });
});

test('on SQLite, a start without a task ends its queue, unless the whole folder is another', async () => {
  const queued = probe({ whenBusy: 'queue' });
  const node = await startNode({ plugins: { 'a.js': queued, 'b.js': queued } });
  onTestFinished(node.stop);
  await node.client.pauseTask({ task: 'a' });
  const run = await drive(node).start('a');
  await node.kill();
  const stateWith = async (plugins) => {
    const next = await startNode({ plugins, store: node.store, args: ['--lease', '100ms'] });
    return drive(next).get(run).then(stateOf).finally(next.stop);
  };
  expect(await stateWith({})).toBe('QUEUED');
  expect(await stateWith({ 'a.js': 'a syntax error', 'b.js': queued })).toBe('QUEUED');
  const last = await startNode({ plugins: { 'b.js': queued }, store: node.store, args: ['--lease', '1s'] });
  onTestFinished(last.stop);
  await drive(last).reaches(run, 'CANCELLED');
});
