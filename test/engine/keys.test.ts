import { expect, test } from 'vitest';
import { verifyTrail } from '../../dist/audit/verify.js';
import { as, cluster, fields, single } from './rig.js';

const [FIRST, SECOND, OTHER] = ['a', 'b', 'c'].map((letter) => letter.repeat(32));
const password = { type: 'string', secret: true, default: 'a default secret' };
const tasks = { login: { inputSchema: fields({ id: {}, password }), concurrencyKey: 'password' } };
const restart = async (rig, node, options) => {
  await node.shutdown();
  return rig.add(tasks, { exclusive: true, ...options });
};

/** Leaves a running and a queued run, a request id and a batch, all with one password. */
async function storeSecrets(node) {
  await node.start('login', { id: 0, password: 'hunter2' });
  const caller = as('operator', { requestId: 'mine' });
  const run = await node.start('login', { id: 1, password: 'hunter2' }, { caller });
  await node.batch('login', [{ id: 2, password: 'hunter2' }]);
  return run;
}

test('with a key, no commit holds a secret, or a digest that a store with no key or another would have', async () => {
  const digests = [];
  for (const secretKeys of [undefined, [FIRST], [OTHER]]) {
    const { node } = await single(tasks, { secretKeys });
    await storeSecrets(node);
    const { commits } = node.link;
    expect(/hunter2|default secret/.test(JSON.stringify(commits))).toBe(!secretKeys);
    expect(node.logged.some((line) => line.includes('--secret-key-file'))).toBe(!secretKeys);
    expect(node.runners.running[0]).toMatchObject({ input: { password: 'hunter2' }, secrets: ['hunter2'] });
    const [run] = commits.flatMap(({ newRuns }) => newRuns);
    digests.push(
      run.dedupKey,
      run.concurrencyKey,
      commits.flatMap(({ idempotencyRecords }) => idempotencyRecords)[0].fingerprint,
    );
  }
  expect(new Set(digests).size).toBe(9);
});

test('runs, dedup and request ids carry on from no key through a rotation, after which the old key opens nothing', async () => {
  const rig = await single(tasks);
  await rig.node.engine.setTaskPaused(as('operator'), 'login', true);
  const clear = await rig.node.start('login', { id: 'clear' });
  let node = await restart(rig, rig.node, { secretKeys: [FIRST] });
  const run = await storeSecrets(node);
  node = await restart(rig, node, { secretKeys: [SECOND, FIRST] });
  node = await restart(rig, node, { secretKeys: [SECOND] });
  expect((await node.start('login', { id: 'clear' })).id).toBe(clear.id);
  expect((await storeSecrets(node)).id).toBe(run.id);
  await node.engine.setTaskPaused(as('operator'), 'login', false);
  await rig.settle();
  expect(node.runners.running.map(({ input }) => input.password)).toEqual(['a default secret', 'hunter2']);
  await node.shutdown();
  for (const secretKeys of [[FIRST], undefined]) {
    await expect(rig.add(tasks, { exclusive: true, secretKeys })).rejects.toMatchObject({ reason: 'WRONG_SECRET_KEY' });
  }
});

test('discarding a lost key fails the runs that needed it, and no others', async () => {
  const rig = await single(tasks, { secretKeys: [FIRST] });
  const queued = await storeSecrets(rig.node);
  const node = await restart(rig, rig.node, { secretKeys: [OTHER], discardSecretKey: true });
  expect(await node.get(queued)).toMatchObject({
    state: 'failed',
    error: { message: expect.stringMatching(/key that has been discarded/) },
  });
  await expect(node.change('retry', queued)).rejects.toMatchObject({ reason: 'SECRETS_LOST' });
  expect((await node.start('login', { id: 'new' })).state).toBe('running');
});

test('a start with no audit key or a wrong one is refused, and leaves the trail sound', async () => {
  const rig = await single(tasks, { auditKey: FIRST });
  await rig.node.shutdown();
  for (const auditKey of [undefined, OTHER]) {
    await expect(rig.add(tasks, { exclusive: true, auditKey })).rejects.toMatchObject({ reason: 'WRONG_AUDIT_KEY' });
  }
  expect((await verifyTrail(rig.store, { key: FIRST })).fault).toBeUndefined();
});

test('a change of audit key that is asked for is recorded, and the trail verifies only with the present key last', async () => {
  const rig = await single(tasks);
  let node = await restart(rig, rig.node, { auditKey: FIRST, changeAuditKey: true });
  await node.start('login');
  node = await restart(rig, node, { auditKey: SECOND, changeAuditKey: true });
  expect(await node.trail({ action: 'audit.key' })).toMatchObject([
    { detail: expect.stringMatching(/^from none to/) },
    {},
  ]);
  const fault = async (key, ...earlierKeys) => (await verifyTrail(rig.store, { key, earlierKeys })).fault;
  expect(await fault(SECOND, FIRST)).toBeUndefined();
  expect(await fault(SECOND)).toMatchObject({ kind: 'key', message: expect.stringMatching(/--earlier-key-file/) });
  expect(await fault(FIRST, SECOND)).toMatchObject({ kind: 'key' });

  // Whoever can write to the store can record a change to no key, and must not get a sound trail by that.
  await restart(rig, node, { changeAuditKey: true });
  expect(await fault(SECOND, FIRST)).toMatchObject({ kind: 'key' });
});

test('a change that running nodes could not follow is refused', async () => {
  const rig = await cluster();
  const running = await rig.add(tasks);
  for (const options of [{ auditKey: FIRST, changeAuditKey: true }, { secretKeys: [FIRST] }]) {
    await expect(rig.add(tasks, options)).rejects.toMatchObject({ reason: 'OTHER_NODES_RUNNING' });
  }
  await running.shutdown();
  const first = await rig.add(tasks, { secretKeys: [FIRST] });
  const rotated = await rig.add(tasks, { secretKeys: [SECOND, FIRST] });
  const run = await rotated.start('login', { password: 'hunter2' });
  expect((await first.start('login', { password: 'hunter2' })).id).toBe(run.id);
});
