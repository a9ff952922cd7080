import { describe, expect, test } from 'vitest';
import { cluster, HOUR, MINUTE, SECOND, single } from './rig.js';

const retry = { attempts: 2, backoffMs: 20 * SECOND, maxBackoffMs: 20 * SECOND };

describe.each([
  ['15 s forward', [15 * SECOND]],
  ['15 s back', [-15 * SECOND]],
  ['an hour back', [-HOUR]],
  ['an hour forward, and corrected', [HOUR, -HOUR]],
])("when the store's clock steps %s", (_name, steps) => {
  /** Takes 10 s. */
  async function step({ clock }, node) {
    for (const ms of steps) {
      clock.step(ms);
      await node.start('nudge', { ms });
      await clock.advance((10 * SECOND) / steps.length);
    }
  }
  const nudge = { nudge: { approval: true } };

  test('running runs go on, no node takes any over, and the step is logged once', async () => {
    const rig = await cluster();
    const tasks = { job: { resumable: true }, ...nudge };
    const holder = await rig.add(tasks);
    const run = await holder.start('job');
    const other = await rig.add(tasks);
    await step(rig, other);
    await rig.clock.advance(40 * SECOND);
    expect(await other.get(run)).toMatchObject({ state: 'running', attempt: 1 });
    expect([holder.runners.running.length, other.runners.attempts.length]).toEqual([1, 0]);
    expect([...holder.logged, ...other.logged].filter((line) => line.includes('clock stepped'))).toHaveLength(
      steps.length,
    );
    const times = (await other.trail()).map(({ at }) => at);
    expect(times).toEqual(times.toSorted((a, b) => a - b));
  });

  test("a retry's backoff and a batch's deadline last as long as they were meant to", async () => {
    const rig = await single({ job: { retry }, slow: {}, ...nudge });
    const { node, clock } = rig;
    const run = await node.start('job');
    const batch = await node.batch('slow', [{}], { timeoutMs: 20 * SECOND });
    node.runners.running[0].fail();
    await rig.settle();
    await step(rig, node);
    expect((await node.get(run)).dueAt).toBe(clock.now() + 10 * SECOND);
    const look = async () => [await node.state(run), (await node.engine.getBatch(batch.id)).stopping];
    await clock.advance(9 * SECOND);
    expect(await look()).toEqual(['queued', undefined]);
    await clock.advance(2 * SECOND);
    expect(await look()).toEqual(['running', 'timed_out']);
  });

  test('an interval keeps its pace', async () => {
    const rig = await single({
      tick: { schedules: [{ everyMs: 10 * SECOND, input: '{}', catchUp: false }] },
      ...nudge,
    });
    await rig.clock.advance(5 * SECOND);
    await step(rig, rig.node);
    await rig.clock.advance(40 * SECOND);
    expect(await rig.node.trail({ actor: 'schedule' })).toHaveLength(5);
  });
});

const cron = (expression) => ({ schedules: [{ cron: expression, timezone: 'UTC', input: '{}', catchUp: false }] });

test('after an hour back, a cron schedule for every minute goes on, and one that names an hour does not fire twice', async () => {
  const { node, clock } = await single({ often: cron('* * * * *'), nightly: cron('1 0 * * *') });
  const ticks = async (task) => (await node.trail({ actor: 'schedule', tasks: [task] })).length;
  await clock.advance(2 * MINUTE + SECOND, 10 * SECOND);
  clock.step(-HOUR);
  await clock.advance(3 * MINUTE, 10 * SECOND);
  expect(await ticks('often')).toBe(5);
  await clock.advance(HOUR, 10 * MINUTE);
  expect(await ticks('nightly')).toBe(1);
});

test('a tick that a wrong step forward skipped fires when the clock is set right', async () => {
  const { node, clock } = await single({ nightly: cron('5 0 * * *') });
  clock.step(HOUR);
  await clock.advance(20 * SECOND, 10 * SECOND);
  expect(await node.trail({ actor: 'schedule' })).toMatchObject([
    { detail: expect.stringMatching(/the clock stepped past/) },
  ]);
  clock.step(-HOUR);
  await clock.advance(5 * MINUTE, 10 * SECOND);
  expect(node.runners.attempts).toHaveLength(1);
});

test('a step back that no node saw does not freeze a retry', async () => {
  const rig = await single({ job: { retry } });
  const run = await rig.node.start('job');
  rig.node.runners.running[0].fail();
  await rig.node.shutdown();
  rig.clock.step(-HOUR);
  const next = await rig.add({ job: { retry } }, { exclusive: true });
  await rig.clock.advance(21 * SECOND);
  expect(await next.state(run)).toBe('running');
});

test('a step forward does not make retention remove what is not old', async () => {
  const { node, clock } = await single({ job: {} }, { retentionMs: HOUR });
  const run = await node.start('job');
  node.runners.running[0].succeed();
  await node.get(run);
  clock.step(48 * HOUR);
  await clock.advance(5 * MINUTE, MINUTE);
  expect(await node.state(run)).toBe('succeeded');
  await clock.advance(HOUR, 10 * MINUTE);
  await expect(node.get(run)).rejects.toMatchObject({ reason: 'RUN_NOT_FOUND' });
});

test("audit times ignore a step forward that the node's own clock does not share, and follow one that it does", async () => {
  const { node, clock } = await single({ job: { approval: true } });
  const datedAt = async (id) => (await node.trail({ runId: (await node.start('job', { id })).id }))[0].at;
  const began = clock.now();
  clock.step(HOUR);
  clock.nodeSkew = -HOUR;
  expect(await datedAt('wrong')).toBe(began);
  clock.step(-HOUR);
  clock.nodeSkew = 0;
  await clock.advance(MINUTE, MINUTE);
  expect(await datedAt('corrected')).toBe(began + MINUTE);
  clock.nodeSkew = -HOUR;
  await clock.advance(MINUTE, MINUTE);
  expect(await datedAt("the node's is wrong")).toBe(clock.now());
  clock.nodeSkew = 0;
  clock.step(HOUR);
  expect(await datedAt('both have stepped')).toBe(clock.now());
});

test('a run does not finish before it started, though the clock steps back between its attempts', async () => {
  const { node, clock } = await single({ job: { retry } });
  await node.engine.setTaskPaused({ actor: 'operator' }, 'job', true);
  const run = await node.start('job');
  await clock.advance(MINUTE, 10 * SECOND);
  await node.engine.setTaskPaused({ actor: 'operator' }, 'job', false);
  node.runners.of(run).fail();
  await clock.advance(SECOND);
  clock.step(-HOUR);
  await clock.advance(30 * SECOND);
  node.runners.of(run).succeed();
  const { startedAt, finishedAt } = await node.get(run);
  expect(finishedAt).toBeGreaterThanOrEqual(startedAt);
});
