import { expect, test, vi } from 'vitest';
import { monotonicMs } from '../../../dist/model/clock.js';
import { decide, id, run, write } from '../records.js';
import { PATIENCE, type useServer } from './server.js';

const LOCK = { _id: 'lock' };
const HOUR = 3600_000;

/** They mostly wait for a holder to be evicted, so they run concurrently on another suite's server. */
export function commitLockTests(database: ReturnType<typeof useServer>): void {
  test('a node that stalls with it delays others briefly, loses, and gets longer next time', async ({
    onTestFinished,
  }) => {
    const { db, node } = database(onTestFinished);
    const [slow, quick] = [await node(), await node()];
    const stale = await decide(slow.store, { newRuns: [run(1)] });
    await write(quick.store, { newRuns: [run(2)] });
    expect(await slow.store.commit(stale)).toBe(false);
    expect(await slow.store.runs([id(1), id(2)])).toEqual([run(2)]);
    await slow.store.begin();
    expect(await db.collection('journal').findOne(LOCK)).toMatchObject({ holder: { holdMs: 2000 } });
  });

  test.for([-HOUR, HOUR])(
    'a holder since %i ms from now keeps it for its time, and then the waiters get it in order',
    async (offset, { onTestFinished }) => {
      const { db, node } = database(onTestFinished);
      const { store } = await node();
      const journal = db.collection('journal');
      await write(store);
      const holder = { node: 'dead', ticket: 1, since: new Date(Date.now() + offset), holdMs: 300 };
      await journal.updateOne(LOCK, { $set: { holder, waiting: ['dead too'], version: 10 } });
      const askedAt = monotonicMs();
      const { now, beganAt } = await store.begin();
      // Two evictions and the grant; taking the lock regardless would have been one change.
      expect(await journal.findOne(LOCK)).toMatchObject({ holder: { ticket: 2 }, waiting: [], version: 13 });
      expect(beganAt - askedAt).toBeGreaterThanOrEqual(300);
      expect(Date.now() - (monotonicMs() - beganAt)).toBeLessThanOrEqual(now + 2);
    },
  );

  test('a node that releases it and asks again stands behind one that was waiting', async ({ onTestFinished }) => {
    const { db, node } = database(onTestFinished);
    const [first, second] = [await node(), await node()];
    const journal = db.collection('journal');
    const commit = await decide(first.store);
    await journal.updateOne(LOCK, { $set: { 'holder.holdMs': HOUR } });
    const waiting = write(second.store);
    await vi.waitFor(async () => expect((await journal.findOne(LOCK))?.waiting).toHaveLength(1), PATIENCE);
    expect(await first.store.commit(commit)).toBe(true);
    expect((await write(first.store)).head.commit).toBe(3);
    expect((await waiting).head.commit).toBe(2);
  });
}
