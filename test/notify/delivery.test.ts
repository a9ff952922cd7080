import { expect, test } from 'vitest';
import { EVENT_TYPES } from '../../dist/notify/contract.js';
import { as, cluster, HOUR, MINUTE, SECOND, single } from '../engine/rig.js';
import { range } from '../support/scenario.js';

const tasks = { job: { concurrency: 4 }, other: {} };
const DOWN = { error: 'connect ECONNREFUSED', pauseMs: 0 };

/** An endpoint that answers as the test says, so that the manual clock can pass through days of retries. */
function endpoint(name = 'ops', filters = {}) {
  const self = {
    name,
    events: EVENT_TYPES,
    wantsTask: (_task) => true,
    answer: (_message, _signal) => undefined,
    attempts: [],
    taken: [],
    async send(message, signal) {
      self.attempts.push(message);
      const failure = await self.answer(message, signal);
      if (!failure) self.taken.push(message);
      return failure;
    },
    ...filters,
  };
  return self;
}

async function fail(node, task = 'job', options = {}) {
  const run = await node.start(task, { n: node.runners.attempts.length }, options);
  node.runners.of(run).fail('the disk is full');
  await node.get(run);
  return run;
}

const runIds = (messages) => messages.map(({ data }) => data.runId);

test('each kind of event sends one message, and the other events of its run none', async () => {
  const ops = endpoint();
  const kinds = { ...tasks, guarded: { approval: true, resumable: true }, asker: { resumable: true } };
  const { node, clock, settle } = await single(kinds, { endpoints: [ops] });
  const labels = { ticket: 'T-1' };
  const failed = await fail(node, 'job', { labels, caller: as('on-call', { reason: 'month end' }) });
  await node.change('retry', failed);
  await settle();
  node.runners.of('job').succeed('the result');
  const guarded = await node.start('guarded');
  await node.start('guarded');
  await node.engine.answerRun(as('operator'), { runId: guarded.id, name: 'early', answer: 1, isApprover: false });
  await node.change('cancel', guarded);
  void node.runners.of(await node.start('asker')).wait('go', { kind: 'ask', question: 'Go on?' });
  node.runners.of(await node.start('other')).end({ kind: 'timed_out', error: { name: 'Timeout', message: 'late' } });
  await clock.advance(SECOND);

  expect(ops.attempts.map(({ type, data }) => [type, data.detail])).toEqual([
    ['run.failed', 'Error: the disk is full'],
    ['run.succeeded', undefined],
    ['run.awaiting_approval', undefined],
    ['run.cancelled', 'Cancelled: cancelled by operator'],
    ['run.asking', 'go: Go on?'],
    ['run.timed_out', 'Timeout: late'],
  ]);
  const data = {
    task: 'job',
    runId: failed.id,
    state: 'failed',
    attempt: 1,
    actor: 'on-call',
    reason: 'month end',
    labels,
  };
  expect(ops.attempts[0].data).toMatchObject(data);
  expect(new Set(ops.attempts.map(({ id }) => id)).size).toBe(6);
});

test('a skipped tick is reported', async () => {
  const ops = endpoint('ops', { events: ['schedule.skipped'] });
  const { clock } = await single({ tick: { schedules: [{ everyMs: MINUTE, input: '{}' }] } }, { endpoints: [ops] });
  await clock.advance(2.5 * MINUTE, 5 * SECOND);
  expect(ops.taken).toMatchObject([{ data: { task: 'tick', detail: expect.stringContaining('is still running') } }]);
});

test('a batch sends one message, and its items and their children none', async () => {
  const ops = endpoint();
  const { node, clock, settle } = await single(
    { job: { resumable: true, concurrency: 2 }, other: {} },
    { endpoints: [ops] },
  );
  const batch = await node.batch(
    'job',
    range(200).map((n) => ({ n })),
  );
  void node.runners.of('job').child('child', 'other');
  await settle();
  node.runners.of('other').fail();
  for (let item = node.runners.of('job'); item; item = node.runners.of('job')) {
    if (item.input.n < 20) item.fail();
    else item.succeed();
    await settle();
  }
  await clock.advance(SECOND);
  const counts = { total: 200, succeeded: 180, failed: 20 };
  expect(ops.attempts).toMatchObject([
    { type: 'batch.finished', data: { batchId: batch.id, state: 'completed_with_failures', counts } },
  ]);
});

test('each endpoint gets only its events, tasks and labels', async () => {
  const endpoints = [
    endpoint('events', { events: ['run.succeeded'] }),
    endpoint('tasks', { wantsTask: (task) => task === 'other' }),
    endpoint('labels', { labels: { tenant: 'a', tier: 'gold' } }),
  ];
  const { node, clock } = await single(tasks, { endpoints });
  const other = await fail(node, 'other', { labels: { tenant: 'a' } });
  const gold = await fail(node, 'job', { labels: { tenant: 'a', tier: 'gold', ticket: '1' } });
  await clock.advance(SECOND);
  expect(endpoints.map(({ attempts }) => runIds(attempts))).toEqual([[], [other.id], [gold.id]]);
});

test('a dead endpoint is tried again soon and then less often, holds up nobody, and later gets everything', async () => {
  const [dead, hung, well] = ['dead', 'hung', 'well'].map((name) => endpoint(name));
  dead.answer = () => DOWN;
  hung.answer = () => new Promise(() => {});
  const { node, clock } = await single(tasks, { endpoints: [dead, hung, well] });
  const runs = [await fail(node)];
  await clock.advance(10 * SECOND);
  expect(dead.attempts).toEqual([well.taken[0], well.taken[0]]);
  await clock.advance(10 * MINUTE, 2 * SECOND);
  expect(dead.attempts.length).toBeLessThan(10);

  for (const _ of range(3)) runs.push(await fail(node));
  await clock.advance(MINUTE, SECOND);
  expect(runIds(well.taken)).toEqual(runs.map(({ id }) => id));
  const status = { name: 'dead', node: node.engine.nodeId, delivered: 0, retrying: 4, lastError: DOWN.error };
  expect((await node.engine.listEndpoints())[0]).toMatchObject(status);
  expect(node.engine.stats().endpoints[0]).toMatchObject(status);

  dead.answer = () => undefined;
  await clock.advance(15 * MINUTE, 30 * SECOND);
  expect(runIds(dead.taken).sort()).toEqual(runIds(well.taken));
  expect((await node.engine.listEndpoints())[0]).not.toHaveProperty('lastError');
});

test('no more than a hundred messages are set aside, and the rest wait in the trail', async () => {
  const ops = endpoint('ops', { answer: () => ({ error: 'HTTP 500' }) });
  const { node, clock } = await single(tasks, { endpoints: [ops] });
  // Their events are too many for one read.
  for (const _ of range(200)) await fail(node);
  await clock.advance(SECOND);
  expect(ops.attempts).toHaveLength(100);
  ops.answer = () => undefined;
  await clock.advance(10 * SECOND);
  expect(new Set(runIds(ops.taken)).size).toBe(200);
  expect(ops.taken).toHaveLength(200);
});

test('a message that a working endpoint keeps refusing is given up after three days, in the trail', async () => {
  const [choosy, down] = [endpoint('choosy'), endpoint('down', { answer: () => ({ error: 'HTTP 503' }) })];
  const { node, clock } = await single(tasks, { endpoints: [choosy, down] });
  const refused = await fail(node);
  choosy.answer = ({ data }) => (data.runId === refused.id ? { error: 'HTTP 400' } : undefined);
  for (const _ of range(4)) {
    await clock.advance(25 * HOUR, 12 * HOUR);
    await fail(node);
  }
  await clock.advance(HOUR, 20 * MINUTE);
  expect(choosy.taken).toHaveLength(4);
  expect(await node.engine.listEndpoints()).toMatchObject([{ retrying: 0 }, { retrying: 5 }]);
  expect(await node.trail({ action: 'notify.drop' })).toMatchObject([{ detail: expect.stringContaining('choosy') }]);
});

test('an endpoint is left alone for as long as it asks, and for good once it is gone', async () => {
  const busy = endpoint('busy', { answer: () => ({ error: 'HTTP 429', pauseMs: MINUTE }) });
  const gone = endpoint('gone', { answer: () => ({ error: 'HTTP 410', gone: true }) });
  const { node, clock } = await single(tasks, { endpoints: [busy, gone] });
  await fail(node);
  await fail(node);
  await clock.advance(55 * SECOND, SECOND);
  expect(busy.attempts).toHaveLength(1);
  busy.answer = () => undefined;
  await clock.advance(10 * SECOND);
  expect([busy.taken.length, gone.attempts.length]).toEqual([2, 1]);
});

test("one node delivers, and when it dies another repeats what was in doubt and reports that node's runs", async () => {
  const { add, clock } = await cluster();
  const [first, second] = [endpoint(), endpoint()];
  const owner = await add(tasks, { endpoints: [first] });
  const lost = await owner.start('other');
  const heir = await add(tasks, { endpoints: [second] });
  const delivered = await fail(heir);
  await clock.advance(2 * SECOND);
  first.answer = () => new Promise(() => {});
  const doubtful = await fail(heir);
  await clock.advance(2 * SECOND);
  expect([runIds(first.attempts), second.attempts]).toEqual([[delivered.id, doubtful.id], []]);

  owner.kill();
  await clock.advance(40 * SECOND);
  expect(second.attempts).toMatchObject([first.attempts[1], { type: 'run.interrupted', data: { runId: lost.id } }]);
});

test('a node that shuts down hands over at once, with the attempt that it had to cut off', async () => {
  const { add, clock } = await cluster();
  const [first, second] = [endpoint(), endpoint()];
  const owner = await add(tasks, { endpoints: [first] });
  const heir = await add(tasks, { endpoints: [second] });
  await fail(heir);
  const cutOff = await fail(heir);
  first.answer = ({ data }, signal) =>
    data.runId === cutOff.id
      ? new Promise((resolve) => signal.addEventListener('abort', () => resolve(DOWN)))
      : undefined;
  await clock.advance(SECOND);
  await owner.shutdown();
  await clock.advance(2 * SECOND);
  expect(runIds(second.attempts)).toEqual([cutOff.id]);
});

test('a new endpoint gets no history, and one that a start left out misses nothing', async () => {
  const { add, clock } = await cluster();
  const ops = endpoint();
  const missed = [];
  for (const endpoints of [[], [ops], [], [ops]]) {
    const node = await add(tasks, { exclusive: true, endpoints });
    missed.push((await fail(node)).id);
    await clock.advance(SECOND);
    node.kill();
  }
  expect(runIds(ops.attempts)).toEqual(missed.slice(1));
});

test('audit retention waits for undelivered events, but only a week for an endpoint that no node has', async () => {
  const { add, clock } = await cluster();
  const options = { exclusive: true, auditRetentionMs: HOUR };
  const node = await add(tasks, { ...options, endpoints: [endpoint('ops', { answer: () => DOWN })] });
  await fail(node);
  await clock.advance(3 * HOUR, 30 * MINUTE);
  expect((await node.trail())[0]).toMatchObject({ action: 'run.finish' });

  node.kill();
  const next = await add(tasks, options);
  await clock.advance(6 * 24 * HOUR, 12 * HOUR);
  expect((await next.trail())[0]).toMatchObject({ action: 'run.finish' });
  expect(await next.engine.listEndpoints()).toMatchObject([{ node: undefined, retrying: 1 }]);
  await clock.advance(36 * HOUR, 36 * HOUR);
  expect(await next.trail({ action: 'run.finish' })).toEqual([]);
  expect(await next.trail({ action: 'notify.drop' })).toHaveLength(1);
  expect(await next.engine.listEndpoints()).toEqual([]);
});
