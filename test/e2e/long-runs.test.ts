import { timestampMs } from '@bufbuild/protobuf/wkt';
import { expect, test } from 'vitest';
import { RunState, StopKind } from '../../src/gen/taskwarden/v1/run_pb.js';
import { collect, onEachStore, probe, refusal, refused, resultOf, stateOf, statesIn } from '../support/scenario.js';

const plugins = {
  'pages.js': probe(
    { resumable: true },
    `for (let page = ctx.checkpoint ?? 0; page < 3; page++) {
       note('page ' + input.id + page);
       await until(input.id + page);
       await ctx.save(page + 1);
     }`,
  ),
  'flaky.js': probe(
    { retry: { attempts: 3, backoff: 100 } },
    `throw Object.assign(new Error('failure ' + ctx.attempt), { final: input.final });`,
  ),
  'patient.js': probe({ retry: { attempts: 2, backoff: '1h' } }, 'throw new Error("later");'),
  'crasher.js': probe({ resumable: true }, 'process.kill(process.pid, "SIGKILL"); await ctx.sleep("1m");'),
  'plain.js': probe(),
};

onEachStore('long runs', ({ shared }) => {
  const s = shared({ plugins, args: ['--threads', '1'] });
  const pages = (id) => s.ledger.lines(id).filter((line) => line.startsWith('page'));

  test('a pause takes hold at the next save, frees the thread, and resumes from there', async () => {
    const run = await s.start('pages', { id: 'p' });
    await s.ledger.saw('page p0');
    expect((await s.node.client.pauseRun({ runId: run.id })).run.stopRequested.kind).toBe(StopKind.PAUSE);
    s.ledger.release('p0', 'p1', 'p2');
    await s.reaches(run, 'PAUSED');
    await s.start('plain', { id: 'meanwhile' }, { wait: true });
    expect(pages('p')).toEqual(['page p0']);
    await s.node.client.resumeRun({ runId: run.id });
    expect(statesIn(await collect(s.watch('runId', run.id)))).toEqual([
      'QUEUED',
      'RUNNING',
      'PAUSED',
      'QUEUED',
      'RUNNING',
      'SUCCEEDED',
    ]);
    expect(pages('p')).toEqual(['page p0', 'page p1', 'page p2']);
  });

  test('a pause can be withdrawn before it takes hold', async () => {
    const run = await s.start('pages', { id: 'w' });
    await s.node.client.pauseRun({ runId: run.id });
    await s.node.client.resumeRun({ runId: run.id });
    s.ledger.release('w0', 'w1', 'w2');
    expect(await s.final(run)).toMatchObject({ attempt: 1, state: RunState.SUCCEEDED });
  });

  test('RetryRun makes one new run, which continues from the checkpoint', async () => {
    const run = await s.start('pages', { id: 'r' });
    s.ledger.release('r0');
    await s.ledger.saw('page r1');
    const retry = () => s.node.client.retryRun({ runId: run.id });
    expect(await refusal(retry())).toEqual(refused('FailedPrecondition', 'is running'));
    await s.node.client.cancelRun({ runId: run.id });
    await s.final(run);
    const [{ run: second }, { run: same }] = await Promise.all([retry(), retry()]);
    expect([same.id, second.retryOf]).toEqual([second.id, run.id]);
    s.ledger.release('r1', 'r2');
    expect(stateOf(await s.final(second))).toBe('SUCCEEDED');
    expect(pages('r')).toEqual(['page r0', 'page r1', 'page r1', 'page r2']);
    expect([stateOf(await s.get(run)), (await s.get(run)).retriedAs]).toEqual(['CANCELLED', second.id]);
    expect(await refusal(retry())).toEqual(refused('FailedPrecondition', second.id));
  });

  test("retries back off exponentially and keep every attempt's error", async () => {
    const { attempts, error } = await s.start('flaky', { id: 'f' }, { wait: true });
    expect(attempts.map((attempt) => attempt.error.message)).toEqual(['failure 1', 'failure 2', 'failure 3']);
    expect(error.message).toBe('failure 3');
    const waitBefore = (n) => timestampMs(attempts[n].startedAt) - timestampMs(attempts[n - 1].finishedAt);
    expect(waitBefore(1)).toBeGreaterThanOrEqual(100);
    expect(waitBefore(2)).toBeGreaterThanOrEqual(200);
    expect((await s.start('flaky', { id: 'f', final: true }, { wait: true })).attempt).toBe(1);
  });

  test('a run that waits to retry holds no thread, and can be cancelled', async () => {
    const run = await s.start('patient', { id: 'later' });
    await expect.poll(async () => (await s.get(run)).nextAttemptAt).toBeDefined();
    expect(resultOf(await s.start('plain', { id: 'free' }, { wait: true }))).toBe('free');
    expect(stateOf((await s.node.client.cancelRun({ runId: run.id })).run)).toBe('CANCELLED');
  });

  test('a run that keeps crashing its runner stops after three crashes', async () => {
    const run = await s.start('crasher', { id: 'crash' }, { wait: true });
    expect([stateOf(run), run.error.message]).toEqual(['INTERRUPTED', expect.stringContaining('crashed 3 times')]);
    expect(s.ledger.starts('crash')).toHaveLength(3);
  });
});
