import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { idBound } from '../../dist/model/ids.js';
import { UNFINISHED_STATES } from '../../dist/model/run.js';
import type { Page, Store } from '../../dist/store/store.js';
import { AWKWARD, batch, event, id, open, run, T0, write } from './records.js';

const SEED = 20260101;
const SIZE = 700;

const maybe = <T>(arbitrary: fc.Arbitrary<T>) => fc.option(arbitrary, { nil: undefined, freq: 2 });
const rarely = <T>(arbitrary: fc.Arbitrary<T>) => fc.oneof({ arbitrary: fc.constant(undefined), weight: 3 }, arbitrary);
const some = <T>(arbitrary: fc.Arbitrary<T>) => fc.array(arbitrary, { maxLength: 4 });

const task = fc.constantFrom('a', 'a.b', 'ab', 'b-c', 'Z');
// The many rare actors make more index prefixes than MongoDB merges in one read.
const actor = fc.oneof(fc.constantFrom('a', 'a\0', '', AWKWARD, '$actor'), fc.nat(150).map(String));
const unfinished = fc.constantFrom(...UNFINISHED_STATES);
const state = fc.oneof(unfinished, fc.constantFrom('succeeded', 'failed', 'timed_out', 'cancelled', 'interrupted'));
const batchState = fc.constantFrom('running', 'succeeded', 'failed');
const owner = fc.nat(3).map(id);
const key = fc.constantFrom('k', 'k2', '__proto__');
const action = fc.constantFrom('run.start', 'run.finish', 'denied');
const position = fc.integer({ min: -2, max: SIZE + 2 });
const rank = fc.stringMatching(/^[0-9a-z]{1,2}$/);
const limit = fc.constantFrom(1, 2, 7, 50, 1000);
const bound = fc.oneof(
  position.map(id),
  position.map((n) => idBound(T0 + n)),
  position.map((n) => `${idBound(T0 + n)}vvvvv`),
);

function sample<T>(arbitrary: fc.Arbitrary<T>, numRuns: number, seed = SEED): T[] {
  return fc.sample(arbitrary, { seed, numRuns, unbiased: true });
}

const labels = fc.dictionary(fc.constantFrom('a', 'a.b', 'constructor'), fc.constantFrom('', '$x'), {
  maxKeys: 3,
  noNullPrototype: true,
});
const question = { text: '?', schema: { $ref: '#/$defs/a.b' }, approver: false, askedAt: T0 };
// Questions are heavy, and all the runs together must fit one page.
const waits = fc.subarray([{ name: 'sleep' }, { name: 'ask', question }]);

const runFields = fc.record({
  ...{ task, state, actor, rank, batchId: maybe(owner), concurrencyKey: maybe(key), node: maybe(key) },
  ...{ readyQueue: maybe(key), dueAt: rarely(fc.nat(1000)), revision: fc.nat(9) },
  ...{ labels: maybe(labels), parentId: maybe(owner), waits: rarely(waits) },
});
const makeRuns = (seed: number) =>
  sample(runFields, SIZE, seed).map((fields, n) =>
    run(n, { ...fields, rank: `${fields.rank}-${n}`, dueAt: fields.dueAt && fields.dueAt * SIZE + n }),
  );
const firstRuns = makeRuns(SEED);
const runs = makeRuns(SEED + 1).map((changed, n) => {
  const { labels, parentId } = firstRuns[n];
  return n % 2 ? { ...changed, labels, parentId } : firstRuns[n];
});
const eventFields = fc.record({
  action,
  actor,
  task: maybe(task),
  state: maybe(state),
  runId: maybe(owner),
  batchId: maybe(owner),
});
const events = sample(eventFields, SIZE).map((fields, n) => event(n + 1, { ...fields, at: T0 + n - (n % 5) }));
const batches = sample(fc.record({ task, state: batchState, labels: maybe(labels) }), 60).map((fields, n) =>
  batch(n * 10, fields),
);

const is = (wanted, value) => wanted === undefined || wanted === value;
const among = (wanted, value) => wanted === undefined || wanted.includes(value);
const above = (edge, value) => edge === undefined || value > edge;
const below = (edge, value) => edge === undefined || value < edge;
const from = (edge, value) => edge === undefined || value >= edge;
const labelled = (wanted, record) =>
  Object.entries(wanted ?? {}).every(([name, value]) => record.labels?.[name] === value);
const isAsking = (r) => UNFINISHED_STATES.includes(r.state) && r.waits?.some((wait) => wait.question);
const sorted = (records, keyOf) => records.toSorted((a, b) => (keyOf(a) < keyOf(b) ? -1 : 1));

/** Checks every kind of list against a filter over the same records in memory. */
export function queryModel(fresh: () => string | Promise<string>): void {
  describe('queries agree with a filter in memory', () => {
    let store: Store;
    beforeAll(async () => {
      store = await open(await fresh());
      await write(store, { newRuns: firstRuns, events, batches });
      await write(store, { changedRuns: runs.filter((_, n) => n % 2) });
    });
    afterAll(() => store.close());

    async function agree<Query extends { limit: number }>(
      queries: fc.Arbitrary<Query>,
      numRuns: number,
      ask: (query: Query) => Promise<Page<object>>,
      model: (query: Query) => object[],
    ) {
      const name = (record) => record.id ?? record.sequence;
      let answered = 0;
      const property = fc.asyncProperty(queries, async (query) => {
        const { entries, more } = await ask(query);
        const all = model(query).map(name);
        expect({ names: entries.map(name), more }).toEqual({
          names: all.slice(0, query.limit),
          more: all.length > query.limit,
        });
        if (all.length > 0) answered++;
      });
      await fc.assert(property, { seed: SEED, numRuns, unbiased: true });
      expect(answered).toBeGreaterThan(numRuns / 5);
    }

    test('runs', () => {
      const common = {
        limit,
        actor: rarely(actor),
        batchId: rarely(owner),
        fromId: rarely(bound),
        beforeId: maybe(bound),
      };
      const tasks = maybe(some(task));
      const queries = fc.oneof(
        { arbitrary: fc.record({ ...common, tasks, states: maybe(some(state)) }), weight: 4 },
        {
          arbitrary: fc.record({
            ...{ ...common, tasks: rarely(some(task)), states: rarely(some(state)), labels: maybe(labels) },
            ...{ parentId: rarely(owner), asking: rarely(fc.constant(true)), withoutBatchItems: maybe(fc.boolean()) },
          }),
          weight: 4,
        },
        fc.record({ ...common, tasks: fc.tuple(task), states: some(unfinished), concurrencyKey: key }),
        fc.record({
          ...common,
          tasks,
          states: fc.constant(['running']),
          node: maybe(key),
        }),
      );
      const matches = (q) => (r) =>
        among(q.tasks, r.task) &&
        among(q.states, r.state) &&
        ['actor', 'batchId', 'concurrencyKey', 'node', 'parentId'].every((field) => is(q[field], r[field])) &&
        labelled(q.labels, r) &&
        (!q.asking || isAsking(r)) &&
        (!q.withoutBatchItems || r.batchId === undefined) &&
        from(q.fromId, r.id) &&
        below(q.beforeId, r.id);
      return agree(
        queries,
        300,
        (q) => store.listRuns(q),
        (q) => runs.filter(matches(q)).reverse(),
      );
    });

    test('events', () => {
      const time = rarely(position.map((n) => T0 + n));
      const queries = fc.record({
        ...{ tasks: rarely(some(task)), runId: rarely(owner), batchId: rarely(owner), state: rarely(state) },
        ...{ actor: rarely(actor), action: rarely(action), since: time, until: time },
        ...{ after: rarely(position), before: rarely(position), newestFirst: maybe(fc.boolean()), limit },
      });
      const matches = (q) => (e) =>
        among(q.tasks, e.task) &&
        ['runId', 'batchId', 'state', 'actor', 'action'].every((field) => is(q[field], e[field])) &&
        from(q.since, e.at) &&
        below(q.until, e.at) &&
        above(q.after, e.sequence) &&
        below(q.before, e.sequence);
      return agree(
        queries,
        300,
        (q) => store.events(q),
        (q) => (q.newestFirst ? events.toReversed() : events).filter(matches(q)),
      );
    });

    test('the queue', () => {
      const place = (r) => `${r.task} ${r.rank}`;
      const after = maybe(
        fc.oneof(
          fc.record({ task, rank }),
          fc.constantFrom(...runs).map(({ task, rank }) => ({ task, rank })),
        ),
      );
      const matches = (q) => (r) =>
        r.state === 'queued' && among(q.tasks, r.task) && above(q.after && place(q.after), place(r));
      const queries = fc.record({ tasks: maybe(some(task)), after, limit });
      return agree(
        queries,
        80,
        (q) => store.listQueue(q),
        (q) => sorted(runs.filter(matches(q)), place),
      );
    });

    test('ready queues', () => {
      const queries = fc.record({ readyQueue: key, limit, after: maybe(fc.constantFrom(...runs.map((r) => r.rank))) });
      const model = (q) =>
        sorted(
          runs.filter((r) => r.readyQueue === q.readyQueue && above(q.after, r.rank)),
          (r) => r.rank,
        );
      return agree(queries, 30, (q) => store.readyQueue(q.readyQueue, q.limit, q.after), model);
    });

    test('delayed runs', () => {
      const model = () =>
        sorted(
          runs.filter((r) => r.dueAt !== undefined),
          (r) => r.dueAt,
        );
      return agree(fc.record({ limit }), 10, (q) => store.delayedRuns(q.limit), model);
    });

    const queue = runs.find((r) => r.readyQueue)?.readyQueue;
    test.each([
      ['delayed runs', (except) => store.delayedRuns(1000, except)],
      ['running runs', (exceptIds) => store.listRuns({ states: ['running'], exceptIds, limit: 1000 })],
      ['queued runs', (exceptIds) => store.listQueue({ exceptIds, limit: 1000 })],
      ['a ready queue', (except) => store.readyQueue(queue, 1000, '', except)],
    ])('%s, with some left out', async (_name, read) => {
      const ids = async (except) => (await read(except)).entries.map(({ id }) => id);
      const [first, second, third, ...rest] = await ids([]);
      expect(third).toBeDefined();
      expect(await ids([third, first])).toEqual([second, ...rest]);
    });

    test('batches', () => {
      const queries = fc.record({
        tasks: maybe(some(task)),
        state: maybe(batchState),
        labels: rarely(labels),
        beforeId: maybe(bound),
        limit,
      });
      const matches = (q) => (b) =>
        among(q.tasks, b.task) && is(q.state, b.state) && labelled(q.labels, b) && below(q.beforeId, b.id);
      return agree(
        queries,
        80,
        (q) => store.listBatches(q),
        (q) => batches.toReversed().filter(matches(q)),
      );
    });
  });
}
