import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { BatchState } from '../../src/gen/taskwarden/v1/batch_pb.js';
import { RunState } from '../../src/gen/taskwarden/v1/run_pb.js';
import {
  collect,
  onEachStore,
  probe,
  range,
  refusal,
  refused,
  resultOf,
  stateOf,
  statesIn,
} from '../support/scenario.js';

const plugins = {
  'once.js': probe({ whenBusy: 'queue' }),
  'retrying.js': probe({ retry: { attempts: 2, backoff: 1 } }),
  'steps.js': probe(
    { resumable: true },
    `const job = await ctx.step('submit', () => { note('submit ' + input.id); return { job: 7 }; });
     note('polling ' + input.id);
     await ctx.poll(() => existsSync(folder + '/done'), { every: 10 });
     return job;`,
  ),
  'saver.js': probe(
    { resumable: true },
    `for (let n = ctx.checkpoint ?? 0; !existsSync(folder + '/done'); ) { note('page saver' + n); await ctx.save(++n); }`,
  ),
  'spinner.js': probe(
    {},
    `const child = (await import('node:child_process')).spawn('sleep', ['600']);
     note('pids ' + process.pid + ',' + child.pid);
     for (;;);`,
  ),
};

/** Those of the processes that still run. A zombie does not: a container may have nobody to reap it. */
const living = (pids) =>
  execFileSync('ps', ['-A', '-o', 'pid=,stat='], { encoding: 'utf8' })
    .split('\n')
    .map((line) => line.trim().split(/\s+/))
    .filter(([pid, state]) => pids.includes(pid) && !state.startsWith('Z'));

async function spin({ start, ledger }) {
  const run = await start('spinner', { id: 'spin' });
  const line = () => ledger.lines().find((each) => each.startsWith('pids '));
  await expect.poll(line).toBeDefined();
  const pids = line().slice(5).split(',');
  expect(living(pids)).toHaveLength(2);
  return { run, pids };
}

onEachStore('restarts', ({ launch }) => {
  test('after kill -9, started runs are interrupted unless they may go on, queued runs go on, and no process is left', async () => {
    const s = await launch({ plugins, args: ['--lease', '4s'] });
    const started = await s.start('once', { id: 'started', hold: true }, { requestId: 'mine' });
    const queued = await s.start('once', { id: 'queued' });
    const paused = await s.start('once', { id: 'paused' });
    await s.node.client.pauseRun({ runId: paused.id });
    const { batch } = await s.node.client.startBatch({
      task: 'once',
      inputs: range(3).map((n) => ({ id: `item${n}` })),
    });
    const retrying = await s.start('retrying', { id: 'again', hold: true });
    const stepped = await s.start('steps', { id: 'job' });
    for (const line of ['start started', 'start again', 'polling job']) await s.ledger.saw(line);
    const { pids } = await spin(s);
    const [{ cursor }] = (
      await collect(s.watch('runId', started.id), ({ update }) => stateOf(update.value) === 'RUNNING')
    ).slice(-1);

    await s.node.kill();
    await expect.poll(() => living(pids)).toEqual([]);
    s.ledger.release('started', 'again', 'done');
    await s.node.restart();

    expect(statesIn(await collect(s.watch('runId', started.id, cursor)))).toEqual(['INTERRUPTED']);
    expect((await s.start('once', { id: 'started', hold: true }, { requestId: 'mine' })).id).toBe(started.id);
    expect(stateOf(await s.final(queued))).toBe('SUCCEEDED');
    expect(await s.final(retrying)).toMatchObject({ attempt: 2, state: RunState.SUCCEEDED });
    expect(resultOf(await s.final(stepped))).toEqual({ job: 7 });
    expect(stateOf(await s.get(paused))).toBe('PAUSED');
    await expect
      .poll(async () => (await s.node.client.getBatch({ batchId: batch.id })).batch.state)
      .toBe(BatchState.SUCCEEDED);
    expect(s.ledger.starts('started')).toHaveLength(1);
    expect(s.ledger.lines('job').filter((line) => line.startsWith('submit'))).toHaveLength(1);
    const trail = await s.trail();
    expect(trail.map(({ sequence }) => Number(sequence))).toEqual(range(trail.length).map((n) => n + 1));
  });

  test('shutdown stops admitting, lets runs finish or checkpoint, kills the rest, and ends streams retryably', async () => {
    const s = await launch({ plugins, args: ['--shutdown-grace', '4s'] });
    const finishing = await s.start('once', { id: 'finishing', hold: true });
    const waiting = await s.start('once', { id: 'waiting' });
    const saver = await s.start('saver', { id: 'saver' });
    for (const line of ['start finishing', 'page saver1']) await s.ledger.saw(line);
    const { run: spinner, pids } = await spin(s);
    const stream = s.watch('runId', waiting.id)[Symbol.asyncIterator]();
    await stream.next();
    const streamEnd = refusal(stream.next());

    const exited = s.node.kill('SIGTERM');
    await s.reaches(saver, 'QUEUED');
    expect(await refusal(s.start('retrying'))).toEqual(refused('Unavailable', 'shutting down'));
    s.ledger.release('finishing');
    expect(await exited).toBe(0);
    expect((await streamEnd).code).toBe('Unavailable');
    expect(living(pids)).toEqual([]);
    expect(s.ledger.starts('waiting')).toEqual([]);

    s.ledger.release('done');
    await s.node.restart();
    expect(stateOf(await s.get(spinner))).toBe('INTERRUPTED');
    for (const run of [finishing, waiting, saver]) expect(stateOf(await s.final(run))).toBe('SUCCEEDED');
    const pages = s.ledger.lines('saver').filter((line) => line.startsWith('page'));
    expect(new Set(pages).size).toBe(pages.length);
  });
});
