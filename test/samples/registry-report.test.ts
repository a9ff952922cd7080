import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { basename, dirname } from 'node:path';
import { promisify } from 'node:util';
import { MongoClient } from 'mongodb';
import { describe, expect, onTestFinished, test } from 'vitest';
import { startMongo } from '../support/mongo.js';
import { findTool } from '../support/tools.js';
import { serveSamples } from './samples.js';

const [grpcurl = '', python = '', oui = ''] = [findTool('grpcurl'), findTool('python'), findTool('oui.csv')];

const COUNT_IN_PYTHON = `
import collections, csv, json, sys
with open(sys.argv[1], newline="", encoding="utf-8") as file:
    names = [row["Organization Name"] for row in csv.DictReader(file)]
groups = [{"key": key, "count": count} for key, count in collections.Counter(names).most_common()]
print(json.dumps({"rows": len(names), "groups": groups}))`;

async function json(command: string, args: string[]) {
  return JSON.parse((await promisify(execFile)(command, args, { maxBuffer: 2 ** 26 })).stdout);
}

/** Does everything with grpcurl, and resolves to the trail of the run. */
async function reportTwice(store?: string) {
  const node = await serveSamples({ store, env: { DATA_DIR: dirname(oui) } });
  onTestFinished(() => node.stop());
  const args = (method: string, request: object) => [
    ...['-plaintext', '-d', JSON.stringify(request)],
    ...[node.address, `taskwarden.v1.TaskService/${method}`],
  ];
  const call = (method: string, request: object) => json(grpcurl, args(method, request));
  const task = 'csv-report';
  const input = { file: basename(oui), groupBy: 'Organization Name' };

  // While the task is paused its run cannot finish, so the join and the live watch are certain.
  await call('PauseTask', { task });
  const { run, deduplicated } = await call('StartTask', { task, input });
  expect(deduplicated).toBeUndefined();
  expect(await call('StartTask', { task, input })).toMatchObject({ run: { id: run.id }, deduplicated: true });

  const watch = spawn(grpcurl, args('WatchStatus', { run_id: run.id }), { stdio: ['ignore', 'pipe', 'inherit'] });
  const closed = once(watch, 'close');
  let output = '';
  watch.stdout.setEncoding('utf8').on('data', (text) => {
    output += text;
  });
  await expect.poll(() => output).toContain('RUN_STATE_QUEUED');
  await call('ResumeTask', { task });
  expect(await closed).toEqual([0, null]);

  const runs = output.split(/^(?=\{)/m).flatMap((message) => JSON.parse(message).run ?? []);
  const states = [...new Set(runs.map(({ state }) => state))];
  expect(states).toEqual(['RUN_STATE_QUEUED', 'RUN_STATE_RUNNING', 'RUN_STATE_SUCCEEDED']);
  const { result, progress } = runs.at(-1);
  expect(progress.done).toBe(progress.total);
  expect(runs.some((seen) => seen.progress?.done < progress.total)).toBe(true);
  expect(result).toEqual(await json(python, ['-c', COUNT_IN_PYTHON, oui]));

  const { events } = await call('ListAuditEvents', { run_id: run.id });
  expect(events.filter(({ action }) => action === 'run.start')).toMatchObject([
    { outcome: 'ok' },
    { outcome: 'joined' },
  ]);
  expect(events.at(-1).state).toBe('RUN_STATE_SUCCEEDED');
  return events;
}

describe.skipIf(!grpcurl || !python || !oui)("csv-report on the IEEE's registry agrees with Python", () => {
  test('on SQLite', async () => {
    await reportTwice();
  });

  test.skipIf(!findTool('mongod'))('on MongoDB, where the trail of both requests can be queried', async () => {
    const mongo = await startMongo({ members: 0 });
    onTestFinished(() => mongo.stop());
    const store = mongo.url();
    const events = await reportTwice(store);
    const client = new MongoClient(store);
    onTestFinished(() => client.close());
    const starts = client.db().collection('audit_events').find({ runId: events[0].runId, action: 'run.start' });
    expect((await starts.toArray()).map(({ outcome }) => outcome).sort()).toEqual(['joined', 'ok']);
  });
});
