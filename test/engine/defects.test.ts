import { describe, expect, test } from 'vitest';
import { badRecord } from '../../dist/store/failures.js';
import { as, cluster, fields, MINUTE, SECOND, single } from './rig.js';

const tasks = { job: { concurrency: 5 }, other: {} };

/** Makes the store refuse every commit that holds a matching record. */
function refuse(node, kind, matches, about) {
  node.link.intercept = (commit, write) => {
    const record = commit[kind].find(matches);
    return record ? Promise.reject(badRecord(new Error('it is too large'), about(record))) : write();
  };
}

test('an outcome that cannot be stored ends its own run, which says so, and the others in its commit go on', async () => {
  const { node } = await single(tasks);
  const runs = [await node.start('job', { id: 0 }), await node.start('job', { id: 1 })];
  refuse(
    node,
    'changedRuns',
    ({ result }) => result === '"bad"',
    ({ id }) => ({ runId: id }),
  );
  node.runners.running[0].succeed('bad');
  node.runners.running[0].succeed('good');
  expect(await Promise.all(runs.map(node.get))).toMatchObject([
    {
      state: 'interrupted',
      error: {
        message: expect.stringMatching(/code ended as succeeded/),
        cause: { message: expect.stringMatching(/too large/) },
      },
    },
    { state: 'succeeded' },
  ]);
  expect(node.engine.ready).toBe(true);
  expect(node.logged).toEqual([expect.stringContaining('defect while handling a run')]);
});

test('a request that cannot be stored is refused alone', async () => {
  const { node } = await single(tasks);
  refuse(
    node,
    'newRuns',
    ({ input }) => input.includes('bad'),
    ({ id }) => ({ runId: id }),
  );
  const answers = await Promise.allSettled(['a', 'bad', 'b'].map((id) => node.start('job', { id })));
  expect(answers).toMatchObject([
    { status: 'fulfilled' },
    { reason: { reason: 'BAD_RECORD' } },
    { status: 'fulfilled' },
  ]);
  expect(node.runners.attempts).toHaveLength(2);
});

test('a task whose records cannot be stored is left alone, shown as such, and tried again', async () => {
  const { node, clock } = await single(tasks);
  const run = await node.start('job');
  refuse(
    node,
    'tasks',
    ({ name }) => name === 'job',
    ({ name }) => ({ task: name }),
  );
  node.runners.running[0].succeed();
  expect((await node.start('other')).state).toBe('running');
  expect((await node.engine.listTasks()).loadErrors).toMatchObject([
    { task: 'job', message: expect.stringMatching(/too large/) },
  ]);
  node.link.intercept = undefined;
  expect((await node.start('job', { id: 1 })).waiting.message).toMatch(/left alone after a defect/);
  await clock.advance(MINUTE + SECOND);
  expect(await node.state(run)).toBe('succeeded');
  expect((await node.engine.listTasks()).loadErrors).toEqual([]);
});

test('a defect that nothing can be blamed for is not called an outage', async () => {
  const { node, clock } = await single(tasks);
  const run = await node.start('job');
  node.link.intercept = () => Promise.reject(new TypeError('a bug'));
  node.runners.running[0].succeed();
  await clock.advance(SECOND);
  await expect(node.engine.start(as('operator'), { task: 'other', input: {} })).rejects.toMatchObject({
    reason: 'NODE_DEFECT',
    message: expect.stringMatching(/a bug/),
  });
  node.link.intercept = undefined;
  await clock.advance(SECOND);
  expect(await node.state(run)).toBe('succeeded');
});

test('a due run that trips the engine is ended, and its task goes on', async () => {
  const { node, clock, store } = await single(tasks);
  const bad = await node.start('job', { id: 0 }, { startAt: clock.now() + SECOND });
  const read = store.delayedRuns.bind(store);
  store.delayedRuns = async (limit) => {
    const page = await read(limit);
    return { ...page, entries: page.entries.map((run) => ({ ...run, waits: 5 })) };
  };
  await clock.advance(2 * SECOND);
  expect(await node.get(bad)).toMatchObject({ state: 'failed', error: { name: 'InternalError' } });
  expect(await node.state(await node.start('job', { id: 1 }))).toBe('running');
});

test('a due run that cannot be read holds up no other, and starts once it is repaired', async () => {
  const { node, clock, store } = await single(tasks);
  const damaged = await node.start('job', { id: 0 }, { startAt: clock.now() + SECOND });
  const healthy = await node.start('job', { id: 1 }, { startAt: clock.now() + 2 * SECOND });
  const read = store.delayedRuns.bind(store);
  store.delayedRuns = async (...query) => {
    const page = await read(...query);
    if (page.entries.some(({ id }) => id === damaged.id)) throw badRecord('it is damaged', { runId: damaged.id });
    return page;
  };
  await clock.advance(3 * SECOND);
  expect(await node.state(healthy)).toBe('running');
  expect(node.logged).toEqual([expect.stringContaining(damaged.id)]);
  store.delayedRuns = read;
  await clock.advance(MINUTE + 10 * SECOND, 5 * SECOND);
  expect(await node.state(damaged)).toBe('running');
});

test.each([
  ['a shared store', false],
  ['a store of its own', true],
])('on %s, a run that cannot be read holds up the recovery of no other', async (_name, exclusive) => {
  const { add, clock, store } = await cluster();
  const dead = await add(tasks, { exclusive });
  const damaged = await dead.start('job', { id: 0 });
  const healthy = await dead.start('job', { id: 1 });
  dead.kill();
  const read = store.listRuns.bind(store);
  store.listRuns = async (query) => {
    const page = await read(query);
    if (page.entries.some(({ id }) => id === damaged.id)) throw badRecord('it is damaged', { runId: damaged.id });
    return page;
  };
  const node = await add(tasks, { exclusive });
  await clock.advance(35 * SECOND);
  expect(await Promise.all([damaged, healthy].map(node.state))).toEqual(['running', 'interrupted']);
  expect(node.logged).toContainEqual(expect.stringContaining(damaged.id));

  node.logged.length = 0;
  await node.start('other');
  expect(node.logged, 'it is not read again in every transaction').toEqual([]);

  store.listRuns = read;
  await clock.advance(MINUTE + 10 * SECOND, 5 * SECOND);
  expect(await node.state(damaged)).toBe('interrupted');
  expect(await node.engine.listNodes()).toMatchObject([{ id: node.engine.nodeId }]);
});

describe('a run that cannot be read', () => {
  /** Fails every read that would give the run. Returns the repair. */
  function damage(store, { id }) {
    const names = ['runs', 'runsByKey', 'listRuns', 'listQueue', 'readyQueue', 'delayedRuns'];
    for (const name of names) {
      const read = store[name].bind(store);
      store[name] = async (...query) => {
        const found = await read(...query);
        if ((Array.isArray(found) ? found : found.entries).some((run) => run.id === id))
          throw badRecord('it is damaged', { runId: id });
        return found;
      };
    }
    return () => {
      for (const name of names) delete store[name];
    };
  }

  test('is left out of the lists, and named among the load errors', async () => {
    const { node, store } = await single(tasks);
    const [damaged, healthy] = [await node.start('job', { id: 0 }), await node.start('job', { id: 1 })];
    damage(store, damaged);
    expect(await node.engine.listNodes()).toMatchObject([{ running: 1 }]);
    expect((await node.engine.listRuns({}, { pageSize: 10 })).entries).toMatchObject([{ id: healthy.id }]);
    expect((await node.engine.listTasks()).loadErrors).toMatchObject([
      { message: expect.stringContaining(damaged.id) },
    ]);
    await expect(node.get(damaged)).rejects.toMatchObject({ reason: 'BAD_RECORD' });
  });

  test('holds up none behind it in the queue, and starts once it is repaired', async () => {
    const { node, store, clock } = await single(tasks);
    await node.engine.setTaskPaused(as('operator'), 'job', true);
    const [damaged, healthy] = [await node.start('job', { id: 0 }), await node.start('job', { id: 1 })];
    const repair = damage(store, damaged);
    const queue = await node.engine.listRuns({ states: ['queued'] }, { pageSize: 10 });
    expect(queue.entries).toMatchObject([{ id: healthy.id }]);
    await node.engine.setTaskPaused(as('operator'), 'job', false);
    expect(await node.state(healthy)).toBe('running');
    await clock.advance(SECOND);
    await node.start('other');
    repair();
    await clock.advance(MINUTE + SECOND, 5 * SECOND);
    expect(await node.state(damaged)).toBe('running');
  });

  test('does not keep a higher concurrency from waking the runs of any key', async () => {
    const { node, store, settle } = await single({ job: { concurrencyKey: 'tenant' } });
    const runs = [];
    for (const tenant of ['a', 'b']) for (const id of [0, 1, 2]) runs.push(await node.start('job', { tenant, id }));
    damage(store, runs[1]);
    await node.engine.setTaskLimits(as('operator'), 'job', { concurrency: 2 }).then(settle);
    const running = node.runners.running.map(({ input }) => `${input.tenant} ${input.id}`);
    expect(running.sort()).toEqual(['a 0', 'a 2', 'b 0', 'b 1']);
  });

  test('is left out of a new watch', async () => {
    const { node, store } = await single(tasks);
    const [damaged, healthy] = [await node.start('job', { id: 0 }), await node.start('job', { id: 1 })];
    damage(store, damaged);
    for await (const updates of node.engine.watch({ kind: 'all' }, undefined, new AbortController().signal)) {
      const runs = updates.flatMap(({ run }) => run?.id ?? []);
      if (runs.length > 0) return expect(runs).toEqual([healthy.id]);
    }
    expect.unreachable();
  });

  test('does not keep the other runs of its key from their rate', async () => {
    const { node, store, clock } = await single({
      job: { concurrency: 10, rate: { limit: 1, perMs: SECOND, key: 'tenant' } },
    });
    const runs = [];
    for (const id of [0, 1, 2]) runs.push(await node.start('job', { tenant: 'a', id }));
    damage(store, runs[1]);
    await clock.advance(3 * SECOND, SECOND / 2);
    expect(await node.state(runs[2])).toBe('running');
  });

  test('does not keep the rest of its batch from being cancelled', async () => {
    const { node, store, settle } = await single({ job: { concurrency: 1, whenBusy: 'queue' } });
    const inputs = [0, 1, 2].map((id) => ({ id }));
    const batch = await node.engine.startBatch(as('operator'), { task: 'job', inputs });
    await settle();
    const [damaged, healthy] = (await node.engine.listRuns({ states: ['queued'] }, { pageSize: 10 })).entries;
    damage(store, damaged);
    await node.engine.cancelBatch(as('operator'), batch.id).then(settle);
    expect(await node.state(healthy)).toBe('cancelled');
    expect((await node.engine.listTasks()).loadErrors).toMatchObject([{ file: `run ${damaged.id}` }]);
  });

  test('is left out of a replay, and of a cancel by filter', async () => {
    const { node, store, during } = await single(tasks);
    const { signal } = new AbortController();
    await node.engine.setTaskPaused(as('operator'), 'job', true);
    const [damaged, healthy] = [await node.start('job', { id: 0 }), await node.start('job', { id: 1 })];
    damage(store, damaged);
    const result = await during(node.engine.changeRuns(as('operator'), 'cancel', { filter: {} }, signal));
    expect(result).toMatchObject({ matched: 1, changed: 1 });
    for await (const updates of node.engine.watch({ kind: 'all' }, 'e0-2', signal)) {
      const runs = updates.flatMap(({ run }) => (run ? `${run.id} ${run.state}` : []));
      return expect(runs).toEqual([`${healthy.id} queued`, `${healthy.id} cancelled`]);
    }
    expect.unreachable();
  });

  test('keeps its state among the results of its batch, which says that its record is damaged', async () => {
    const { node, store, settle } = await single(tasks);
    const batch = await node.batch('job', [{ id: 0 }, { id: 1 }]);
    for (const attempt of node.runners.running) attempt.succeed('done');
    await settle();
    damage(store, { id: node.runners.attempts[0].runId });
    const results = [];
    const request = { batchId: batch.id, order: 'input' };
    for await (const page of node.engine.batchResults(request, new AbortController().signal)) results.push(...page);
    expect(results.map(({ run }) => [run.state, run.result, run.error?.name])).toEqual([
      ['succeeded', undefined, 'InternalError'],
      ['succeeded', '"done"', undefined],
    ]);
  });

  test('holds back no notification, not even its own', async () => {
    const sent = [];
    const send = async ({ data }) => void sent.push(data.runId);
    const endpoint = { name: 'hook', events: ['run.succeeded'], wantsTask: () => true, send };
    const { node, store, clock, settle } = await single(tasks, { endpoints: [endpoint] });
    await clock.advance(5 * SECOND);
    const runs = [await node.start('job', { id: 0 }), await node.start('job', { id: 1 })];
    for (const attempt of node.runners.running) attempt.succeed();
    await settle();
    damage(store, runs[0]);
    await clock.advance(5 * SECOND);
    expect(sent).toEqual(runs.map(({ id }) => id));
  });

  test('does not suspend its task at a deploy, if it waited for another version', async () => {
    const v1 = { version: 'v1', concurrency: 5, inputSchema: fields({ id: {} }) };
    const v2 = { ...v1, version: 'v2', inputSchema: fields({ id: {}, dryRun: {} }) };
    const { node, store } = await single({ job: v2 });
    await node.engine.setTaskPaused(as('operator'), 'job', true);
    const [damaged, healthy] = [await node.start('job', { id: 0, dryRun: 1 }), await node.start('job', { dryRun: 1 })];
    await node.load({ job: v1 });
    await node.engine.setTaskPaused(as('operator'), 'job', false);
    expect(await node.get(damaged)).toMatchObject({ waiting: { reason: 'no_node' } });
    damage(store, damaged);
    await node.load({ job: v2 });
    expect(await node.state(healthy)).toBe('running');
    expect((await node.engine.listTasks()).loadErrors).toMatchObject([{ file: `run ${damaged.id}` }]);
  });

  test('still makes a task busy, but only for its own key', async () => {
    const { node, store } = await single({
      job: { whenBusy: 'reject' },
      keyed: { whenBusy: 'reject', concurrencyKey: 'tenant' },
    });
    damage(store, await node.start('job'));
    damage(store, await node.start('keyed', { tenant: 'a' }));
    const refusal = { reason: 'TASK_BUSY', message: expect.stringMatching(/cannot be read/) };
    await expect(node.start('job', { id: 1 })).rejects.toMatchObject(refusal);
    await expect(node.start('keyed', { tenant: 'a', id: 1 })).rejects.toMatchObject(refusal);
    expect((await node.start('keyed', { tenant: 'b' })).state).toBe('running');
  });

  test('stops a batch that would join it, and its task goes on', async () => {
    const { node, store } = await single(tasks);
    const damaged = await node.start('job', { id: 0 });
    damage(store, damaged);
    const batch = await node.batch('job', [{ id: 0 }, { id: 1 }]);
    expect(await node.engine.getBatch(batch.id)).toMatchObject({
      state: 'failed',
      stopReason: expect.stringContaining(damaged.id),
    });
    expect((await node.start('job', { id: 1 })).state).toBe('running');
    expect(node.runners.attempts.map(({ input }) => input.id)).toEqual([0, 1]);
  });

  const schedules = [{ everyMs: 10 * SECOND, input: '{}', catchUp: false }];

  test('costs its schedule no tick once it has ended', async () => {
    const { node, store, clock } = await single({ job: { schedules } });
    await clock.advance(11 * SECOND);
    node.runners.running[0].succeed();
    await clock.advance(SECOND);
    damage(store, { id: node.runners.attempts[0].runId });
    await clock.advance(10 * SECOND);
    expect(node.runners.attempts).toHaveLength(2);
  });

  test('makes its schedule skip while it is unfinished, and its task goes on', async () => {
    const { node, store, clock } = await single({ job: { concurrency: 2, schedules, approval: true } });
    await clock.advance(11 * SECOND);
    const [{ id }] = (await node.engine.listRuns({}, { pageSize: 10 })).entries;
    damage(store, { id });
    await clock.advance(10 * SECOND);
    expect(await node.trail({ action: 'schedule.skip' })).toMatchObject([{ detail: expect.stringContaining(id) }]);
    expect((await node.engine.listTasks()).loadErrors.filter(({ task }) => task)).toEqual([]);
  });

  test('does not keep the node that runs it from coming back after an outage', async () => {
    const { node, store, clock } = await single(tasks);
    const damaged = await node.start('job');
    damage(store, damaged);
    node.link.cut = true;
    await expect(node.start('other')).rejects.toMatchObject({ reason: 'STORE_UNAVAILABLE' });
    node.link.cut = false;
    await clock.advance(SECOND);
    expect(await node.state(await node.start('other'))).toBe('running');
    expect(node.runners.running).toHaveLength(2);
  });
});
