import { Code } from '@connectrpc/connect';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { TaskStatus } from '../../src/gen/taskwarden/v1/task_pb.js';
import { onEachStore, probe, range, refusal, refused, resultOf, stateOf } from '../support/scenario.js';

const plugins = {
  'single.js': probe(),
  'wide.js': probe({ concurrency: 3, whenBusy: 'queue', maxQueued: 2 }),
  'kept.js': probe({ dedup: { keep: '1h' } }, 'if (input.fail) throw new Error("no"); return ctx.runId;'),
  'brief.js': probe({ dedup: { keep: 200 } }),
  'always.js': probe({ dedup: false, concurrency: 2 }),
  'echo.js':
    'export default { concurrency: 4, whenBusy: "queue", dedup: { keep: "1h" }, run: (input) => input.value };',
  'typed.ts': `
    import { defineTask, z } from 'taskwarden';
    export default defineTask({
      input: z.object({ table: z.string(), pageSize: z.int().min(1).default(500) }),
      dedup: { keep: '1h' },
      run: (input) => input,
    });`,
};

onEachStore('admission', ({ shared }) => {
  const s = shared({ plugins });

  test('200 racing identical starts give one execution and one run id', async () => {
    const input = { id: 'same', hold: true };
    const answers = await Promise.all(range(200).map(() => s.node.client.startTask({ task: 'single', input })));
    expect(new Set(answers.map(({ run }) => run.id)).size).toBe(1);
    expect(answers.filter(({ deduplicated }) => !deduplicated)).toHaveLength(1);
    expect(await s.task('single')).toMatchObject({ status: TaskStatus.EXECUTING, runningCount: 1 });
    s.ledger.release('same');
    const run = await s.final(answers[0].run);
    expect(s.ledger.starts('same')).toHaveLength(1);
    expect(await s.task('single')).toMatchObject({ status: TaskStatus.IDLE, runningCount: 0, lastRun: { id: run.id } });
    const trail = await s.trail({ runId: run.id });
    expect(trail.filter(({ outcome }) => outcome === 'joined')).toHaveLength(199);
    expect(trail.filter(({ outcome }) => outcome === 'ok').map(({ action }) => action)).toEqual([
      'run.start',
      'run.claim',
      'run.finish',
    ]);
    expect(trail[0]).toMatchObject({
      actor: 'anonymous',
      input,
      version: run.version,
      peer: expect.stringContaining('127.0.0.1'),
    });
  });

  test('200 racing different starts give one run and 199 audited refusals', async () => {
    const answers = await Promise.allSettled(range(200).map((n) => s.start('single', { id: `race${n}`, hold: true })));
    const [winner, ...others] = answers.filter(({ status }) => status === 'fulfilled').map(({ value }) => value);
    expect(others).toEqual([]);
    for (const { reason } of answers.filter(({ status }) => status === 'rejected')) {
      expect(reason).toMatchObject({ code: Code.AlreadyExists, rawMessage: expect.stringContaining(winner.id) });
    }
    s.ledger.release(winner.input.id);
    await s.final(winner);
    expect(s.ledger.starts('race')).toHaveLength(1);
    expect((await s.trail({ task: 'single' })).filter(({ outcome }) => outcome === 'refused')).toHaveLength(199);
  });

  test('a burst fills the slots and then the bounded queue', async () => {
    const answers = await Promise.allSettled(range(8).map((n) => s.start('wide', { id: `wide${n}`, hold: true })));
    const runs = answers.flatMap(({ value }) => value ?? []);
    expect(answers.flatMap(({ reason }) => reason?.code ?? [])).toEqual(Array(3).fill(Code.ResourceExhausted));
    await expect.poll(() => s.ledger.starts('wide')).toHaveLength(3);
    expect(await s.task('wide')).toMatchObject({ runningCount: 3, queuedCount: 2 });
    s.ledger.release(...runs.map((run) => run.input.id));
    await Promise.all(runs.map(s.final));
    expect(s.ledger.peak('wide')).toBe(3);
  });

  test('a success is reused while it is kept, a failure never is, and ForgetInput drops it', async () => {
    const again = (input) => s.start('kept', input, { wait: true });
    const first = await again({ id: 'k' });
    expect((await again({ id: 'k' })).id).toBe(first.id);
    const { forgotten } = await s.node.client.forgetInput({ task: 'kept', input: { id: 'k' } });
    expect(forgotten.id).toBe(first.id);
    expect((await again({ id: 'k' })).id).not.toBe(first.id);
    const failed = await again({ id: 'k', fail: true });
    expect((await again({ id: 'k', fail: true })).id).not.toBe(failed.id);
  });

  test('a kept result expires', async () => {
    const first = await s.start('brief', { id: 'b' }, { wait: true });
    await expect.poll(async () => (await s.start('brief', { id: 'b' }, { wait: true })).id).not.toBe(first.id);
  });

  test('ForgetInput stops a running run, and the next start computes afresh', async () => {
    const input = { id: 'forgotten', hold: true };
    const run = await s.start('kept', input);
    await s.ledger.saw('start forgotten');
    const { cancelled } = await s.node.client.forgetInput({ task: 'kept', input });
    expect([cancelled.id, stateOf(cancelled)]).toEqual([run.id, 'CANCELLED']);
    s.ledger.release('forgotten');
    const fresh = await s.start('kept', input, { wait: true });
    expect(resultOf(fresh)).not.toBe(run.id);
  });

  test('with dedup off, identical inputs run apart', async () => {
    const runs = await Promise.all(range(2).map(() => s.start('always', { id: 'twice', hold: true })));
    s.ledger.release('twice');
    await Promise.all(runs.map(s.final));
    expect(s.ledger.starts('twice')).toHaveLength(2);
  });

  test('a request id returns its run after it has ended, also where the request had joined', async () => {
    const input = { id: 'once', hold: true };
    const run = await s.start('single', input, { requestId: 'first' });
    await s.start('single', input, { requestId: 'joiner' });
    s.ledger.release('once');
    await s.final(run);
    for (const requestId of ['first', 'joiner']) {
      expect(await s.node.client.startTask({ task: 'single', input, requestId })).toMatchObject({
        run: { id: run.id },
        deduplicated: true,
      });
    }
    expect(s.ledger.starts('once')).toHaveLength(1);
    expect(await refusal(s.start('single', { id: 'other' }, { requestId: 'first' }))).toEqual(
      refused('InvalidArgument', 'request_id'),
    );
  });

  test('identical means equal after defaults, whatever the key order', async () => {
    const first = await s.start('typed', { table: 'users' }, { wait: true });
    expect(resultOf(first)).toEqual({ table: 'users', pageSize: 500 });
    expect((await s.start('typed', { pageSize: 500, table: 'users' })).id).toBe(first.id);
  });

  test.each([
    ['typd', {}, 'NotFound', 'did you mean typed?'],
    ['typed', {}, 'InvalidArgument', 'input.table is required'],
    ['typed', { table: 't', pagesize: 2 }, 'InvalidArgument', 'did you mean pageSize?'],
    ['echo', { value: [{ id: 2 ** 53 }] }, 'InvalidArgument', 'input.value[0].id is a whole number too large'],
    ['echo', { value: 'x'.repeat(1024 * 1024) }, 'ResourceExhausted', '--max-payload'],
  ])('bad request %#: %s is refused, with the cause', async (task, input, code, text) => {
    expect(await refusal(s.start(task, input))).toEqual(refused(code, text));
    const { events } = await s.node.client.listAuditEvents({ task, newestFirst: true, pageSize: 1 });
    expect(events[0]).toMatchObject({ outcome: 'refused', detail: expect.stringContaining(text) });
  });

  test('awkward values come back equal, and different inputs never dedup together', async () => {
    const fixed = JSON.parse(
      '[null, false, 0, "", [], {}, "0", "null", [null], [[]], "Žluťoučký 中文 🦀 \\u0000", 1e300, {"$ref": "#"}, {"a.b": 1},' +
        '{"a": {"b": 1}}, {"__proto__": {"x": 1}}, {"__proto__": null}, {"constructor": 1}, {"": 1}, {"a": null}]',
    );
    const random = fc.sample(fc.jsonValue({ maxDepth: 3, stringUnit: 'grapheme' }), { seed: 7, numRuns: 80 });
    const texts = [...fixed, ...random]
      .map((value) => JSON.stringify(value))
      .filter((text) => !/\d{16}|e\+1[5-9]/.test(text));
    const values = [...new Set(texts)].map((text) => JSON.parse(text));
    const runs = await Promise.all(values.map((value) => s.start('echo', { value }, { wait: true })));
    expect(new Set(runs.map(({ id }) => id)).size).toBe(values.length);
    for (const [index, run] of (await Promise.all(runs.map(s.get))).entries()) {
      expect(JSON.stringify([run.input.value, resultOf(run)])).toBe(JSON.stringify([values[index], values[index]]));
    }
  });

  test('runs are listed newest first, in pages, by every filter', async () => {
    const runs = [];
    for (const n of range(5)) runs.unshift(await s.start('always', { id: `listed${n}` }, { wait: true }));
    const list = (filter) => s.node.client.listRuns({ task: 'always', since: runs[4].createdAt, ...filter });
    const first = await list({ pageSize: 3 });
    const second = await list({ pageSize: 3, pageToken: first.nextPageToken });
    expect([...first.runs, ...second.runs].map(({ id }) => id)).toEqual(runs.map(({ id }) => id));
    expect(second.nextPageToken).toBe('');
    expect((await list({ until: runs[4].createdAt })).runs).toEqual([]);
    expect((await list({ actor: 'nobody' })).runs).toEqual([]);
    expect((await list({ runId: runs[2].id })).runs).toEqual([runs[2]]);
    expect(await refusal(list({ pageToken: 'x' }))).toEqual(refused('InvalidArgument', 'page_token'));
    expect(await refusal(s.get({ id: 'nope' }))).toEqual(refused('NotFound', 'no run "nope"'));
  });
});
