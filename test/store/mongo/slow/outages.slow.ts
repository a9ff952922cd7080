import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { pino } from 'pino';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import type { Store } from '../../../../dist/store/store.js';
import { SteppedClock } from '../../../chaos/faults/stepped-clock.js';
import { type MongoOptions, startMongo } from '../../../support/mongo.js';
import { tempFolder } from '../../../support/node.js';
import { findTool } from '../../../support/tools.js';
import { decide, open, write } from '../../records.js';
import { race } from '../race.js';
import { PATIENCE, persist } from '../server.js';

/** A new server, and a way to open stores on one database of it. */
async function setUp(options: MongoOptions) {
  const mongo = await startMongo({ proxied: true, ...options });
  onTestFinished(() => mongo.stop());
  const link = mongo.link();
  const warnings: string[] = [];
  const logger = pino({ level: 'warn' }, { write: (line) => warnings.push(JSON.parse(line).msg) });
  const node = async () => {
    const store = await open(link.url('jobs'), logger);
    onTestFinished(() => store.close());
    return store;
  };
  return { mongo, link, warnings, node };
}

async function expectHeartbeat(store: Store, beat: number) {
  await vi.waitFor(() => store.heartbeat('n1', beat), PATIENCE);
  expect(await store.heartbeats()).toMatchObject([{ beat }]);
}

describe.skipIf(!findTool('mongod'))('the store', () => {
  test("loses nothing to an election at MongoDB's default timeouts, nor to 20 s without an answer", async () => {
    const { mongo, link, node } = await setUp({ members: 3, heartbeatMs: 2000 });
    const stores = [await node(), await node()];
    const contest = race(stores);
    await contest.progress(5);
    await (await mongo.primary()).kill();
    await expectHeartbeat(stores[0], 1);
    await contest.progress(5);

    link.fail('blackHole');
    await sleep(20_000);
    link.restore();
    await expectHeartbeat(stores[0], 2);
    await contest.progress(5);
    await contest.finish();
  });

  test("passes the commit lock on through steps of MongoDB's clock", async () => {
    const folder = tempFolder();
    onTestFinished(folder.remove);
    const clock = new SteppedClock(join(folder.path, 'clock'));
    const { node } = await setUp({ env: clock.mongodEnvironment() });
    const [stalled, first, second] = [await node(), await node(), await node()];
    for (const seconds of [15, 0, -15, 3600, 0, -3600]) {
      const stale = await decide(stalled);
      clock.set(seconds);
      const offset = async () => Math.round(((await write(first)).head.at - Date.now()) / 5000) * 5 + 0;
      await expect.poll(offset).toBe(seconds);
      await write(second);
      expect(await stalled.commit(stale)).toBe(false);
    }
  });

  test('warns of an arbiter, and names it once the secondary is lost', async () => {
    const { mongo, warnings, node } = await setUp({ members: 3, arbiter: true });
    const store = await node();
    expect(warnings).toEqual([expect.stringContaining('has an arbiter')]);
    await write(store);

    const primary = await mongo.primary();
    await mongo.members.find((member) => member !== primary)?.kill();
    const cause = /the replica set has lost 127\.0\.0\.1:\d+ and its arbiter holds no data/;
    await expect(write(store)).rejects.toThrow(cause);
    await expect(store.heartbeat('n1', 1)).rejects.toThrow(cause);
    await expect(node()).rejects.toThrow(cause);
    await mongo.startServer();
    await persist(store);
  });
});
