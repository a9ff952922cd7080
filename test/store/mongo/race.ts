import { expect } from 'vitest';
import type { Store } from '../../../dist/store/store.js';
import { decide, event, id, range, run } from '../records.js';

/** Has every store commit as fast as it can. Each commit adds an event and a run, and rewrites the first run. */
export function race(stores: readonly Store[]) {
  const wins = stores.map((): number[] => []);
  const losses: string[] = [];
  let racing = true;
  let tries = 0;

  async function step(store: Store, player: number) {
    const empty = await decide(store);
    const number = empty.head.commit;
    const [counter] = await store.runs([id(0)]);
    // A later commit may show already, in which case this one is about to lose.
    expect(counter?.revision ?? 0).toBeGreaterThanOrEqual(number - 1);
    const hash = `${player}/${tries++}`;
    const records = { newRuns: [run(number, { input: hash })], changedRuns: [run(0, { revision: number })] };
    if (await store.commit({ ...empty, ...records, events: [event(number, { hash })] })) wins[player].push(number);
    else losses.push(hash);
  }

  const players = Promise.all(
    stores.map(async (store, player) => {
      while (racing) {
        await step(store, player).catch((error) => {
          if (error.code !== 'unavailable') throw error;
          store.release();
          return new Promise((resolve) => setTimeout(resolve, 20));
        });
      }
    }),
  );

  return {
    wins,
    /** Waits for each of these players to win so many more commits. */
    async progress(count: number, among = range(stores.length)) {
      const goals = wins.map(({ length }) => length + count);
      await Promise.race([players, expect.poll(() => among.every((n) => wins[n].length >= goals[n])).toBe(true)]);
    },
    /** Stops, and checks that each number had one winner, all of whose commit is there, and that losers left nothing. */
    async finish() {
      racing = false;
      await players;
      const [store] = stores;
      const { head } = await store.begin();
      store.release();
      const numbers = range(head.commit, 1);
      const events = [];
      for (let more = true; more; ) {
        const page = await store.events({ after: events.length, limit: 1000 });
        events.push(...page.entries);
        more = page.more;
      }
      expect(events.map(({ sequence }) => sequence)).toEqual(numbers);
      const inputs = new Map((await store.runs(numbers.map(id))).map((stored) => [stored.id, stored.input]));
      expect(numbers.map((number) => inputs.get(id(number)))).toEqual(events.map(({ hash }) => hash));
      expect(await store.runs([id(0)])).toMatchObject([{ revision: head.commit }]);
      expect(new Set(wins.flat()).size).toBe(wins.flat().length);
      for (const [player, won] of wins.entries()) {
        for (const number of won) expect(events[number - 1].hash).toMatch(new RegExp(`^${player}/`));
      }
      expect(events.filter(({ hash }) => losses.includes(hash))).toEqual([]);
    },
  };
}
