import { hash } from 'node:crypto';
import { join } from 'node:path';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { RunState } from '../../src/gen/taskwarden/v1/run_pb.js';
import { connect, tempFolder } from '../support/node.js';
import { collect, onEachStore, probe, refusal, refused, resultOf, stateOf } from '../support/scenario.js';

const SECRET = 'correct "horse" battery';
const tokens = ['requester', 'reviewer'].map((actor) => ({
  id: actor,
  actor,
  sha256: hash('sha256', actor),
  grants: [{ role: 'admin' }],
}));
const auth = tempFolder({ 'auth.json': JSON.stringify({ tokens }) });
afterAll(auth.remove);

const input = {
  type: 'object',
  properties: { id: {}, fail: {}, password: { type: 'string', secret: true, default: 'a default secret' } },
};
const plugins = {
  'guarded.js': probe({ approval: true, whenBusy: 'queue' }, 'if (input.fail) throw new Error("no");'),
  'login.js': probe(
    { input, whenBusy: 'queue', dedup: { keep: '1h' } },
    `note('got ' + input.password);
     ctx.log.info('using ' + input.password);
     console.log(JSON.stringify(input));
     ctx.progress(1, 1, input.password);
     if (input.fail) throw new Error('bad ' + input.password);
     return { echo: input.password };`,
  ),
};

onEachStore('approval and secrets', ({ shared }) => {
  const s = shared({ plugins, args: ['--auth', join(auth.path, 'auth.json')], token: 'requester' });
  const reviewer = () => {
    const { client, close } = connect(s.node.grpcPort, 'reviewer');
    onTestFinished(close);
    return client;
  };

  test('a run waits until someone else approves it; joining and retrying are no way round', async () => {
    const run = await s.start('guarded', { id: 'a', fail: true });
    expect(stateOf(run)).toBe('AWAITING_APPROVAL');
    expect(await refusal(s.node.client.approveRun({ runId: run.id }))).toEqual(
      refused('PermissionDenied', 'someone else'),
    );
    expect((await refusal(s.node.client.resumeRun({ runId: run.id }))).code).toBe('FailedPrecondition');
    expect((await s.node.client.startTask({ task: 'guarded', input: run.input })).run).toMatchObject({
      id: run.id,
      state: RunState.AWAITING_APPROVAL,
    });
    expect(s.ledger.starts('a')).toEqual([]);
    await reviewer().approveRun({ runId: run.id, reason: 'checked' });
    expect(await s.final(run)).toMatchObject({ state: RunState.FAILED, approvedBy: 'reviewer' });

    const { run: retry } = await s.node.client.retryRun({ runId: run.id });
    expect(stateOf(retry)).toBe('AWAITING_APPROVAL');
    const { run: rejected } = await reviewer().rejectRun({ runId: retry.id, reason: 'not again' });
    expect([stateOf(rejected), rejected.error.message]).toEqual(['CANCELLED', 'rejected by reviewer: not again']);
    expect(s.ledger.starts('a')).toHaveLength(1);
    const approvals = await s.trail({ runId: run.id, action: 'run.approve' });
    expect(approvals.map(({ actor, outcome }) => `${actor} ${outcome}`)).toEqual(['requester denied', 'reviewer ok']);
  });

  test('each item of a batch waits for someone other than whoever added it', async () => {
    const { batch } = await s.node.client.startBatch({ task: 'guarded', inputs: [{ id: 'b0' }], keepOpen: true });
    await reviewer().appendBatch({ batchId: batch.id, inputs: [{ id: 'b1' }], close: true });
    const [second, first] = (await s.node.client.listRuns({ batchId: batch.id, state: RunState.AWAITING_APPROVAL }))
      .runs;
    expect((await refusal(reviewer().approveRun({ runId: second.id }))).code).toBe('PermissionDenied');
    await reviewer().approveRun({ runId: first.id });
    await s.final(first);
    await s.node.client.cancelBatch({ batchId: batch.id });
    await s.final(second);
    expect(s.ledger.starts('b')).toEqual(['b0']);
  });

  test('a secret reaches the plugin, also in a retry or a batch, and shows nowhere', async () => {
    const { client } = s.node;
    const good = await s.start('login', { id: 's', password: SECRET }, { wait: true });
    const other = await s.start('login', { id: 's' }, { wait: true });
    const bad = await s.start('login', { id: 's', password: SECRET, fail: true }, { wait: true });
    const retry = await s.final((await client.retryRun({ runId: bad.id })).run);
    const { batch } = await client.startBatch({ task: 'login', inputs: [{ id: 'item', password: SECRET }] });
    const shown = [
      await collect(client.streamBatchResults({ batchId: batch.id })),
      await Promise.all([good, other, bad, retry].map((run) => collect(s.watch('runId', run.id)))),
      await client.forgetInput({ task: 'login', input: { id: 's', password: SECRET } }),
      await client.listRuns({}),
      await client.listTasks({}),
      await s.trail(),
      s.node.output,
    ];
    expect(other.id).not.toBe(good.id);
    expect(s.ledger.lines(SECRET)).toHaveLength(4);
    expect([good.input.password, resultOf(good)]).toEqual(['********', { echo: '********' }]);
    expect(JSON.stringify(shown, (_key, value) => (typeof value === 'bigint' ? 0 : value))).not.toMatch(
      /horse|default secret/,
    );
  });
});
