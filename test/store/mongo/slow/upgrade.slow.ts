import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { CLI, ROOT, tempFolder } from '../../../support/node.js';
import { drive, newLedger, probe, range, refusal, resultOf, stateOf } from '../../../support/scenario.js';
import { findTool } from '../../../support/tools.js';
import { useServer } from '../server.js';
import { buildFirstRelease, hasFirstRelease, serve } from './releases.js';

const WAITS = 'the upgrade waits';
const PLUGINS = {
  'job.js': probe({ concurrency: 4, whenBusy: 'queue' }, "return input.large ? 'r'.repeat(5000) : input.id;"),
  'backfill.js': probe(
    { resumable: true },
    `for (let n = 0; !existsSync(folder + '/enough'); n++) {
      await ctx.step('page ' + n, async () => { note('page page-' + n); await ctx.sleep(50); });
    }`,
  ),
};

/** A waiting node has not logged its ports, so it is given one. */
async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await new Promise((resolve) => server.close(resolve));
  return port;
}

const statusOf = (url: string) =>
  fetch(url).then(
    ({ status }) => status,
    () => 0,
  );

describe.skipIf(!findTool('mongod') || !hasFirstRelease())('beside live nodes of the first release', () => {
  const database = useServer({ members: 1 });
  let firstRelease: string;
  beforeAll(() => {
    firstRelease = buildFirstRelease();
  });

  function cluster() {
    const { url } = database();
    const plugins = tempFolder(PLUGINS);
    const ledger = newLedger();
    onTestFinished(() => void [plugins.remove(), ledger.remove()]);
    const start = (release: string, ...args: string[]) =>
      serve(release, ['--plugins', plugins.path, '--store', url, '--load-timeout', '30s', ...args], ledger.env);
    const verify = () => promisify(execFile)(process.execPath, [CLI, 'audit', 'verify', '--store', url]);
    return { ledger, verify, startOld: start.bind(null, firstRelease), startNew: start.bind(null, ROOT) };
  }

  test('a new node lets their runs end, takes over, and they refuse what they would misreport', async () => {
    const { ledger, verify, startOld, startNew } = cluster();
    const oldNode = await startOld().ready;
    const old = drive(oldNode);
    const held = await old.start('job', { id: 'held', hold: true });
    await ledger.saw('start held');

    const next = startNew();
    await expect.poll(() => next.said(WAITS)).toBe(true);
    expect(stateOf(await old.start('job', { id: 'meanwhile' }, { wait: true }))).toBe('SUCCEEDED');
    await oldNode.client.pauseTask({ task: 'job' });
    const queued = await old.start('job', { id: 'queued', large: 'i'.repeat(5000) });
    ledger.release('held');

    const newNode = await next.ready;
    const current = drive(newNode);
    expect(resultOf(await current.get(held))).toBe('held');
    await newNode.client.resumeTask({ task: 'job' });
    expect(resultOf(await current.final(queued))).toHaveLength(5000);
    const small = await current.start('job', { id: 'small', large: true }, { wait: true });

    expect(await refusal(old.start('job', { id: 'refused' }))).toMatchObject({ code: 'Unavailable' });
    expect(await refusal(old.get(small))).toMatchObject({ code: 'Unavailable' });
    expect(await statusOf(`${oldNode.url}/readyz`)).toBe(503);
    expect(ledger.starts()).toEqual(['held', 'meanwhile', 'queued', 'small']);
    await verify();
  });

  test("the Kubernetes example's rolling update ends, though the old pods are never idle", async () => {
    const { ledger, verify, startOld, startNew } = cluster();
    const manifest = readFileSync(join(ROOT, 'examples/kubernetes.yaml'), 'utf8');
    const path = /readinessProbe:.*?path: "?'?(\/readyz[^\s,"']*)/s.exec(manifest)?.[1];
    const oldPods = range(2).map(() => startOld());
    const nodes = await Promise.all(oldPods.map(({ ready }) => ready));
    const backfill = await drive(nodes[1]).start('backfill', { id: 'backfill' });
    await ledger.saw('page page-3');
    const ids = range(300).map((n) => `item-${n}`);
    const { batch } = await nodes[0].client.startBatch({ task: 'job', inputs: ids.map((id) => ({ id })) });

    // As a Deployment does: one more pod, and once that is ready, one fewer.
    const newPods = [];
    for (const oldPod of oldPods) {
      const port = await freePort();
      newPods.push(startNew('--http-port', `${port}`));
      await expect.poll(() => statusOf(`http://127.0.0.1:${port}${path}`)).toBe(200);
      await oldPod.stop('SIGTERM');
    }

    const [node] = await Promise.all(newPods.map(({ ready }) => ready));
    const pages = ledger.lines('page-').length;
    await ledger.saw(`page page-${pages + 2}`);
    ledger.release('enough');
    expect(stateOf(await drive(node).final(backfill))).toBe('SUCCEEDED');
    expect(ledger.lines('page-')).toEqual(range(ledger.lines('page-').length).map((n) => `page page-${n}`));
    await expect.poll(async () => (await node.client.getBatch({ batchId: batch.id })).batch.counts.succeeded).toBe(300);
    expect(ledger.starts('item-').sort()).toEqual(ids.sort());
    await verify();
  });

  test('an old node that dies with a run executing holds the upgrade up only for its lease', async () => {
    const { ledger, verify, startOld, startNew } = cluster();
    const old = startOld('--lease', '5s');
    const held = await drive(await old.ready).start('job', { id: 'held', hold: true });
    await ledger.saw('start held');
    const next = startNew('--lease', '5s');
    await expect.poll(() => next.said(WAITS)).toBe(true);
    await old.stop('SIGKILL');
    expect(stateOf(await drive(await next.ready).final(held))).toBe('INTERRUPTED');
    expect(ledger.starts()).toEqual(['held']);
    await verify();
  });
});
