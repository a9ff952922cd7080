import { afterAll, beforeAll, expect, test } from 'vitest';
import { Connection } from '../../../dist/store/sqlite/connection.js';
import { prune } from '../../../dist/store/sqlite/prune.js';
import { TableReader } from '../../../dist/store/sqlite/table-reader.js';
import { fillHaystack, PRUNES, READS } from '../haystack.js';
import { open } from '../records.js';
import { freshFiles } from './folder.js';

class RecordingConnection extends Connection {
  readonly used = new Set<string>();

  override statement(sql: string) {
    if (/^(SELECT|DELETE)/.test(sql)) this.used.add(sql);
    return super.statement(sql);
  }
}

const path = freshFiles()();
let connection: RecordingConnection;
beforeAll(async () => {
  const store = await open(path);
  await fillHaystack(store);
  await store.close();
  connection = new RecordingConnection(path, 'write');
});
afterAll(() => connection.db.close());

async function expectIndexed(work: () => unknown) {
  connection.used.clear();
  await work();
  expect(connection.used.size).toBeGreaterThan(0);
  for (const sql of connection.used) {
    const values = sql.match(/\?/g)?.map(() => '1') ?? [];
    const steps = connection.db
      .prepare(`EXPLAIN QUERY PLAN ${sql}`)
      .all(...values)
      .map(({ detail }) => detail);
    // The walk over an index's prefixes starts by reading its first entry.
    const firstEntry = /TRUE ORDER BY \w+ LIMIT 1$/.test(sql);
    const slow = steps.filter(
      (step) =>
        (/^SCAN/.test(step) && !/VIRTUAL TABLE/.test(step) && !(firstEntry && /USING (COVERING )?INDEX/.test(step))) ||
        /TEMP B-TREE FOR ORDER BY|AUTOMATIC/.test(step),
    );
    expect(slow, sql).toEqual([]);
    // A search that used only some of its equalities would check the rest row by row.
    const equalities = [...sql.matchAll(/(\w+) IS \?/g)].map(([, column]) => `${column}=?`);
    for (const equality of equalities) expect(steps.join('\n'), sql).toContain(equality);
  }
}

test.each(READS)('%s %j is served in order by an index', (method, ...values) =>
  expectIndexed(() => new TableReader(connection)[method](...values)),
);

test.each(PRUNES)('pruning $kind is served by an index', (request) => expectIndexed(() => prune(connection, request)));

test('a list that leaves out the runs in memory is still served by an index', () =>
  expectIndexed(() => new TableReader(connection).listRuns({ states: ['queued'], limit: 5 }, [1, 2])));

test('pruning leaves nothing in the tables that only serve searches', () => {
  for (const kind of ['runs', 'batches', 'events'] as const)
    while (prune(connection, { kind, before: Date.UTC(2027, 0) }));
  expect(connection.get('SELECT count(*) FROM event_groups')).toBe(0);
  for (const [table, owner] of [
    ['run_labels', 'runs'],
    ['batch_labels', 'batches'],
  ]) {
    const labelled = connection.all(`SELECT serial FROM ${owner} WHERE record -> 'labels' IS NOT NULL ORDER BY serial`);
    expect(connection.all(`SELECT serial FROM ${table} ORDER BY serial`)).toEqual(labelled);
  }
  expect(connection.get('SELECT count(*) FROM batch_keys')).toBe(connection.get('SELECT count(batch_id) FROM runs'));
});
