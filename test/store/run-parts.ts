import { expect, test } from 'vitest';
import type { Run } from '../../dist/model/run.js';
import type { Store } from '../../dist/store/store.js';
import { AWKWARD, decide, event, id, log, pruneAll, range, run, status, T0, write } from './records.js';

const large = (name: string) => `${name} ${AWKWARD}`.repeat(200);
const byRun = (a: { runId: string }, b: { runId: string }) => a.runId.localeCompare(b.runId);

/** The part of the contract that covers what is stored beside a run's state. `current` gives the test's store. */
export function runPartsConformance(current: () => Store): void {
  test('returns large payloads with their run, through every change that they may go through', async () => {
    const store = current();
    let expected = run(1, { input: large('input'), secretInput: large('secret'), readyQueue: 'q', dedupKey: 'd' });
    await write(store, { newRuns: [expected] });
    expect((await store.readyQueue('q', 5)).entries).toStrictEqual([expected]);
    expect((await store.listQueue({ limit: 5 })).entries).toStrictEqual([expected]);

    const changes: ((commit: number) => Partial<Run>)[] = [
      () => ({ priority: 1 }),
      (inputRevision) => ({ inputRevision, secretInput: large('SECRET') }),
      (inputRevision) => ({ inputRevision, input: '{}' }),
      (inputRevision) => ({ inputRevision, input: large('other') }),
      () => ({ state: 'running' }),
      () => ({ state: 'succeeded', finishedAt: T0, result: large('result') }),
      () => ({ secretInput: undefined }),
      () => ({ retriedAs: id(2) }),
    ];
    for (const change of changes) {
      const commit = await decide(store);
      expected = { ...expected, ...change(commit.head.commit), revision: commit.head.commit };
      expect(await store.commit({ ...commit, changedRuns: [expected] })).toBe(true);
      expect(await store.runs([id(1)])).toEqual([expected]);
      expect(await store.runsByKey('dedupKey', ['d'])).toEqual([expected]);
      expect((await store.listRuns({ limit: 5 })).entries).toEqual([expected]);
    }
  });

  test('adds steps to saved state, and replaces, keeps or clears its checkpoint', async () => {
    const store = current();
    const [key, other] = [id(1), id(2)];
    const steps = [...range(40).map((n) => `["s${n}"]`), ...range(3).map((n) => `["${n}","${'x'.repeat(600_000)}"]`)];
    expect(await store.saved(key)).toStrictEqual({ steps: [] });
    await write(store, {
      saves: [
        { key, checkpoint: AWKWARD, firstStep: 0, steps: steps.slice(0, 33) },
        { key: other, checkpoint: '', firstStep: 0, steps: [] },
      ],
    });
    await write(store, { saves: [{ key, firstStep: 33, steps: steps.slice(33) }] });
    expect(await store.saved(key)).toStrictEqual({ checkpoint: AWKWARD, steps });
    for (const from of [1, 33, 42, 43, 44])
      expect(await store.saved(key, from)).toStrictEqual({ steps: steps.slice(from) });
    await write(store, { saves: [{ key, checkpoint: null, firstStep: 43, steps: [] }] });
    expect(await store.saved(key)).toStrictEqual({ steps });

    await write(store, { saves: [{ key, checkpoint: '2', firstStep: 43, steps: ['["z"]'] }], droppedSaves: [key] });
    expect(await store.saved(key)).toStrictEqual({ steps: [] });
    expect(await store.saved(other)).toStrictEqual({ checkpoint: '', steps: [] });
    await write(store, { saves: [{ key, firstStep: 0, steps: ['["again"]'] }] });
    expect(await store.saved(key)).toStrictEqual({ steps: ['["again"]'] });
  });

  test('sets, replaces and deletes metadata', async () => {
    const store = current();
    const keys = [AWKWARD, '$b', 'c', 'absent'];
    await write(store, { metadata: keys.slice(0, 3).map((key) => ({ key, value: AWKWARD })) });
    await write(store, { metadata: [{ key: '$b', value: '' }, { key: 'c' }, { key: 'absent' }] });
    expect(Object.fromEntries(await store.metadata(keys))).toEqual({ [AWKWARD]: AWKWARD, $b: '' });
    expect((await store.metadata([])).size).toBe(0);
  });

  test('prunes metadata by its latest expiry', async () => {
    const store = current();
    const keys = range(1100).map((n) => `k${n}`);
    await write(store, { metadata: keys.map((key) => ({ key, value: 'a', expiresAt: T0 - 1 })) });
    await write(store, {
      metadata: [
        { key: 'k1', value: 'b', expiresAt: T0 },
        { key: 'k2', value: 'c' },
      ],
    });
    await pruneAll(store, 'metadata', T0);
    expect(Object.fromEntries(await store.metadata(keys))).toEqual({ k1: 'b', k2: 'c' });
  });

  test('takes reports during a transaction, and the same chunk twice', async () => {
    const store = current();
    const logs = [log(1, 0, 2), log(1, 2, 1), { ...log(1, 2 ** 45, 1), attempt: 2 }];
    const progress = { done: 0.5, total: undefined, message: `$${AWKWARD}` };
    const report = { node: 'n1', serial: 1, logs: logs.slice(0, 2), statuses: [status(1, { progress })] };
    const commit = await decide(store, { logs: logs.slice(1) });
    await store.report(report);
    await store.report(report);
    expect(await store.statuses([id(1), id(2)])).toEqual(report.statuses);
    expect(await store.commit(commit)).toBe(true);
    expect(await store.logs(id(1), 0, 5)).toStrictEqual({ entries: logs, more: false });
    expect((await store.logs(id(1), 3, 5)).entries).toEqual([logs[2]]);
  });

  test("keeps the status of a run's latest attempt and report, in whatever order they arrive", async () => {
    const store = current();
    const send = (node: string, serial: number, attempt: number, runs = [1]) => {
      const statuses = runs.map((n) => status(n, { node, serial, attempt }));
      return store.report({ node, serial, logs: [], statuses });
    };
    await send('n1', 2, 1, [1, 2, 3]);
    await send('n1', 1, 1);
    expect(await store.statuses([id(1)])).toStrictEqual([status(1, { serial: 2 })]);
    await send('n2', 1, 2);
    await send('n1', 3, 1, [1, 2]);
    const taken = status(1, { node: 'n2', attempt: 2 });
    expect(await store.statusesOf('n2', 0)).toStrictEqual([taken]);
    expect(await store.statusesOf('n1', 2)).toStrictEqual([status(2, { serial: 3 })]);

    await write(store, { endedAttempts: [1, 2].map((n) => ({ runId: id(n), attempt: 1 })) });
    expect((await store.statuses(range(3, 1).map(id))).sort(byRun)).toEqual([taken, status(3, { serial: 2 })]);
    await store.forgetNode('n1');
    expect(await store.statuses(range(3, 1).map(id))).toEqual([taken]);
    expect(await store.statuses([])).toEqual([]);
  });

  test('prunes the parts of a run with it, and stores them again if a commit brings the run back', async () => {
    const store = current();
    const parts = { input: large('input'), result: large('result'), savedKey: id(0), savedSteps: 1 };
    const old = run(1, { state: 'failed', finishedAt: T0, ...parts });
    const saves = [0, 2].map((n) => ({ key: id(n), checkpoint: '1', firstStep: 0, steps: ['["a"]'] }));
    await write(store, { newRuns: [old], saves });
    await store.report({ node: 'n1', serial: 1, logs: [log(1, 0, 1)], statuses: [status(1), status(2)] });
    await pruneAll(store, 'runs', T0 + 1);
    expect(await store.runs([id(1)])).toEqual([]);
    expect(await store.saved(id(0))).toEqual({ steps: [] });
    expect(await store.saved(id(2))).toEqual({ checkpoint: '1', steps: ['["a"]'] });
    expect(await store.statuses([id(1), id(2)])).toEqual([status(2)]);

    const retried = { ...old, retriedAs: id(9) };
    await write(store, { changedRuns: [retried] });
    expect(await store.runs([id(1)])).toEqual([retried]);
  });

  test('refuses a record that it cannot encode as a defect of its run, and writes nothing of that commit', async () => {
    const store = current();
    const commit = await decide(store, { newRuns: [run(1), run(2, { failures: 1n as never })], events: [event(1)] });
    const refusal = { code: 'internal', reason: 'BAD_RECORD', metadata: { run_id: id(2) } };
    await expect(store.commit(commit)).rejects.toMatchObject(refusal);
    expect((await write(store)).head.commit).toBe(1);
    expect(await store.runs([id(1), id(2)])).toEqual([]);
    expect((await store.events({ limit: 5 })).entries).toEqual([]);
  });
}
