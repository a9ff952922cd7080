import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { timestampMs } from '@bufbuild/protobuf/wkt';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { BatchState } from '../../src/gen/taskwarden/v1/batch_pb.js';
import { startMongo } from '../support/mongo.js';
import { startNode } from '../support/node.js';
import { startProxy } from '../support/proxy.js';
import {
  collect,
  drive,
  newLedger,
  probe,
  range,
  refusal,
  refused,
  resultOf,
  stateOf,
  statesIn,
  updatesOf,
} from '../support/scenario.js';

const plugins = {
  'single.js': probe({}, 'ctx.log.info("past the gate"); if (input.spin) for (;;); return input.id;'),
  'pair.js': probe({ concurrency: 2, whenBusy: 'queue' }, 'await ctx.sleep(5); if (input.fail) throw new Error("no");'),
  'beat.js': probe(
    { resumable: true },
    `while (!existsSync(folder + '/done')) { note('beat ' + ctx.attempt); await ctx.sleep(20); }
     return ctx.attempt;`,
  ),
};

describe.each([
  ['a standalone server', 0],
  ['a replica set', 1],
])('nodes on %s', (_name, members) => {
  let mongo = null;
  beforeAll(async () => {
    mongo = await startMongo({ members });
  });
  afterAll(() => mongo.stop());

  function cluster(defaults = {}) {
    const ledger = newLedger();
    const store = mongo.url();
    onTestFinished(ledger.remove);
    async function add(options = {}) {
      const node = await startNode({ plugins, store, env: ledger.env, ...defaults, ...options });
      onTestFinished(node.stop);
      return { node, ...drive(node) };
    }
    return { ledger, store, add, addAll: (count) => Promise.all(range(count).map(() => add())) };
  }

  test('start on one, watch from a second, cancel from a third; dedup, limits and budgets are shared', async () => {
    const { ledger, addAll } = cluster();
    const nodes = await addAll(3);
    const [a, b, c] = nodes;
    const runs = await Promise.all(
      range(90).map((n) => nodes[n % 3].start('single', { id: 'one', hold: true, spin: true })),
    );
    expect(new Set(runs.map(({ id }) => id)).size).toBe(1);
    const { id, node: host } = await a.get(runs[0]);
    const [watcher, canceller] = nodes.filter(({ node }) => node.nodeId !== host);
    ledger.release('one');
    const first = await collect(watcher.watch('runId', id), ({ update }) => update.case === 'log');
    await canceller.node.client.cancelRun({ runId: id });
    const rest = await collect(canceller.watch('runId', id, first.at(-1).cursor));
    expect(statesIn([...first, ...rest])).toEqual(['QUEUED', 'RUNNING', 'CANCELLED']);
    expect(updatesOf([...first, ...rest], 'log').filter(({ message }) => message === 'past the gate')).toHaveLength(1);

    const pairs = range(60).map((n) => ({ id: `pair${n}`, hold: true }));
    const finished = Promise.all(pairs.map((input, n) => nodes[n % 3].start('pair', input, { wait: true })));
    // Runs this short need not overlap by themselves, so the first are held until both slots are taken.
    await expect.poll(() => ledger.starts('pair')).toHaveLength(2);
    ledger.release(...pairs.map((input) => input.id));
    await finished;
    expect([ledger.starts('one').length, ledger.starts('pair').length, ledger.peak('pair')]).toEqual([1, 60, 2]);

    const inputs = range(500).map((n) => ({ id: `bad${n}`, fail: true }));
    const { batch } = await b.node.client.startBatch({ task: 'pair', inputs, maxFailures: 5 });
    expect(updatesOf(await collect(c.watch('batchId', batch.id)), 'batch').at(-1).state).toBe(BatchState.FAILED);
    expect(ledger.starts('bad').length).toBeLessThanOrEqual(7);
  });

  test('while MongoDB is away starts are refused and readiness is false; outcomes are stored when it returns', async () => {
    const { add, ledger, store } = cluster({ args: ['--lease', '1m'] });
    const url = new URL(store);
    const proxy = await startProxy(Number(url.port));
    onTestFinished(proxy.close);
    const s = await add({ store: `mongodb://127.0.0.1:${proxy.port}${url.pathname}?directConnection=true` });
    const readiness = async () => (await fetch(`${s.node.url}/readyz`)).status;
    const run = await s.start('single', { id: 'during', hold: true });
    await ledger.saw('start during');
    proxy.fail('cut');
    ledger.release('during');
    await expect.poll(readiness).toBe(503);
    expect(await refusal(s.start('pair', { id: 'refused' }))).toEqual(refused('Unavailable', 'request_id'));
    proxy.restore();
    await expect.poll(readiness).toBe(200);
    const messages = await collect(s.watch('runId', run.id));
    expect(statesIn(messages)).toEqual(['QUEUED', 'RUNNING', 'SUCCEEDED']);
    expect(updatesOf(messages, 'log')).toHaveLength(1);

    // The commit that accepts and claims a run lands, and the node never hears that it did.
    const hold = proxy.hold('', 'unacknowledged');
    const start = () => s.start('pair', { id: 'unacknowledged' }, { requestId: 'safe' });
    const lost = refusal(start());
    await hold.held;
    proxy.fail('cut');
    expect((await lost).code).toBe('Unavailable');
    await hold.release();
    proxy.restore();
    await expect.poll(readiness).toBe(200);
    const again = await s.final(await start());
    expect([stateOf(again), again.attempt, ledger.starts('unacknowledged').length]).toEqual(['SUCCEEDED', 1, 1]);
    const trail = await s.trail({ runId: again.id });
    expect(trail.filter(({ outcome }) => outcome === 'ok').map(({ action }) => action)).toEqual([
      'run.start',
      'run.claim',
      'run.requeue',
      'run.claim',
      'run.finish',
    ]);
  });

  // The two differ only in how a node hears of the others' commits, and of an outage.
  if (members === 0) return;

  test('each tick of a schedule fires once', async () => {
    const { addAll } = cluster({
      plugins: { 'tick.js': probe({ schedule: { every: '1s' }, dedup: false, concurrency: 9 }) },
    });
    const [a] = await addAll(2);
    await expect.poll(async () => (await a.node.client.listRuns({})).runs.length).toBeGreaterThan(2);
    const seconds = (await a.trail()).filter(({ actor }) => actor === 'schedule').map(({ time }) => time.seconds);
    expect(new Set(seconds).size).toBe(seconds.length);
  });

  test('a node that lacks a task leaves its runs alone', async () => {
    const { add, ledger } = cluster();
    const [having, lacking] = await Promise.all([add(), add({ plugins: { 'other.js': probe() } })]);
    await having.node.client.pauseTask({ task: 'pair' });
    const run = await having.start('pair', { id: 'kept' });
    await having.node.kill('SIGTERM');
    await lacking.node.restart();
    await lacking.start('other', { id: 'other' }, { wait: true });
    expect(stateOf(await lacking.get(run))).toBe('QUEUED');
    await having.node.restart();
    await having.node.client.resumeTask({ task: 'pair' });
    expect([stateOf(await lacking.final(run)), ledger.starts('kept').length]).toEqual(['SUCCEEDED', 1]);
  });

  test("a frozen node's code stops before another takes over, and on waking it cannot write", async () => {
    const { add, ledger } = cluster({ args: ['--lease', '4s'] });
    const frozen = await add();
    const beating = await frozen.start('beat', { id: 'b' });
    const plain = await frozen.start('single', { id: 'plain', hold: true });
    for (const line of ['beat 1', 'start plain']) await ledger.saw(line);
    const other = await add();
    frozen.node.child.kill('SIGSTOP');
    // It succeeds, but its node never gets to say so.
    ledger.release('plain');
    await ledger.saw('beat 2');
    expect(stateOf(await other.final(plain))).toBe('INTERRUPTED');
    frozen.node.child.kill('SIGCONT');
    await expect
      .poll(async () => stateOf(await frozen.start('pair', { id: 'awake' }, { wait: true })))
      .toBe('SUCCEEDED');
    ledger.release('done');
    expect(resultOf(await frozen.final(beating))).toBe(2);
    const beats = readFileSync(join(ledger.env.LEDGER, 'ledger'), 'utf8');
    expect(beats.lastIndexOf('beat 1')).toBeLessThan(beats.indexOf('beat 2'));
    expect((await other.trail({ runId: plain.id })).map(({ action }) => action)).toEqual([
      'run.start',
      'run.claim',
      'run.finish',
    ]);
    expect(stateOf(await frozen.get(plain))).toBe('INTERRUPTED');
  });

  test('leases renew while every thread spins', async () => {
    const { add, ledger } = cluster({ args: ['--lease', '3s', '--threads', '1'] });
    const [a, b] = [await add(), await add()];
    const run = await a.start('single', { id: 'spin', spin: true }, { timeout: { seconds: 4n } });
    const { attempts, state, createdAt, finishedAt } = await b.final(run);
    expect([stateOf({ state }), attempts.length, ledger.starts('spin').length]).toEqual(['TIMED_OUT', 1, 1]);
    expect(timestampMs(finishedAt) - timestampMs(createdAt)).toBeGreaterThan(3000);
  });
});
