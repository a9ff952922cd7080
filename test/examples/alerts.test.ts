import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { RunState } from '../../src/gen/taskwarden/v1/run_pb.js';
import { HOLD, metric, run } from '../api/fixture.js';
import { ROOT, startNode, type TestNode, tempFolder } from '../support/node.js';
import { findTool } from '../support/tools.js';

const promtool = findTool('promtool');
const RULES = join(ROOT, 'examples/alerts.yaml');
const folder = tempFolder();
let node: TestNode;

beforeAll(async () => {
  node = await startNode({ plugins: { 'hold.js': HOLD } });
});
afterAll(async () => {
  await node?.stop();
  folder.remove();
});

const scrape = async () => (await fetch(`${node.url}/metrics`)).text();

/** Has promtool check which alerts fire at each minute, given series with one sample a minute. */
async function expectAlerts(series: Record<string, string>, firing: Record<number, string[]>) {
  const checks = Object.entries(firing).map(([minute, names]) => ({
    expr: 'group by (alertname) (ALERTS{alertstate="firing"})',
    eval_time: `${minute}m`,
    exp_samples: names.map((name) => ({ labels: `{alertname="Taskwarden${name}"}`, value: 1 })),
  }));
  const input_series = Object.entries(series).map(([name, values]) => ({ series: name, values }));
  const tests = [{ interval: '1m', input_series, promql_expr_test: checks }];
  folder.write('test.yaml', JSON.stringify({ rule_files: [RULES], evaluation_interval: '1m', tests }));
  const { code, stdout, stderr } = await run(promtool, ['test', 'rules', join(folder.path, 'test.yaml')]);
  expect(code, stdout + stderr).toBe(0);
}

/** Real scrapes as series. Each scrape stands for ten minutes, and its times are moved to the start of them. */
function seriesOf(scrapes: { text: string; at: number }[]) {
  const samples = scrapes.map(({ text, at }, index) => {
    const pairs = [...text.matchAll(/^([^#\s]\S*) (\S+)$/gm)];
    return new Map(
      pairs.map(([, name, value]) => [name, name.includes('_timestamp_') ? value - at + index * 600 : value]),
    );
  });
  const names = new Set(samples.flatMap((sample) => [...sample.keys()]));
  const valuesOf = (name) =>
    samples
      .map((sample) => `${sample.get(name) ?? '_'} `.repeat(10))
      .join('')
      .trim();
  return Object.fromEntries([...names].map((name) => [name, valuesOf(name)]));
}

test('counters exist at zero, also for a task that is loaded later', async () => {
  const interrupted = (task) => metric(node, `taskwarden_runs_finished_total{task="${task}",state="interrupted"}`);
  expect(await interrupted('hold')).toBe(0);
  expect(await metric(node, 'taskwarden_wait_seconds_count{task="hold"}')).toBe(0);
  expect(await metric(node, 'taskwarden_calls_total{rpc="StartTask",code="internal"}')).toBe(0);
  writeFileSync(join(node.plugins, 'later.js'), HOLD);
  await expect.poll(() => interrupted('later')).toBe(0);
});

test.skipIf(!promtool)('the alert on interrupted runs fires after each crash and restart, and then ends', async () => {
  const scraped = async () => ({ text: await scrape(), at: Date.now() / 1000 });
  const crash = async () => {
    const { id } = (await node.client.startTask({ task: 'hold' })).run;
    const state = async () => (await node.client.getRun({ runId: id })).run.state;
    await expect.poll(state).toBe(RunState.RUNNING);
    await node.restart();
    await expect.poll(state).toBe(RunState.INTERRUPTED);
    return scraped();
  };
  const calm = await scraped();
  const first = await crash();
  // The counter is 1 both before and after this crash, so no rule on its increase could see it.
  const second = await crash();
  const later = (scraped, minutes) => ({ ...scraped, at: scraped.at + minutes * 60 });
  await expectAlerts(seriesOf([calm, first, later(first, 10), second, later(second, 10)]), {
    9: [],
    11: ['RunInterrupted'],
    29: [],
    31: ['RunInterrupted'],
    49: [],
  });
});

const waits = (short: string, all: string) => ({
  'taskwarden_wait_seconds_bucket{task="a",le="300"}': short,
  'taskwarden_wait_seconds_bucket{task="a",le="1800"}': all,
  'taskwarden_wait_seconds_bucket{task="a",le="+Inf"}': all,
});
const queued = { 'taskwarden_runs{task="a",state="queued"}': '3+0x60' };

test.skipIf(!promtool).each([
  ['RunFailed', { 'taskwarden_run_finished_timestamp_seconds{task="a",state="timed_out"}': '0+0x20' }, 1, 16],
  ['NodeDown', { 'up{job="taskwarden"}': '0+0x10' }, 6, 3],
  ['NodeNotReady', { taskwarden_ready: '0 1 0 0 0 0' }, 5, 1],
  ['QueueStalled', { ...queued, 'taskwarden_task_paused{task="a"}': '0+0x40 1+0x20' }, 35, 45],
  ['QueueStalled', { ...queued, 'taskwarden_wait_seconds_count{task="a"}': '0+0x40 1+1x20' }, 35, 45],
  ['LongWaits', waits('0+0x30 10+10x30', '0+1x30 40+10x30'), 25, 55],
  ['ThreadsFull', { taskwarden_threads_busy: '8+0x20 7', taskwarden_threads_max: '8+0x30' }, 16, 22],
  ['VersionSkew', { 'taskwarden_task_versions{task="a"}': '2+0x40' }, 31, 10],
  ['NotificationsFailing', { 'taskwarden_notifications_retrying{endpoint="a"}': '2+0x15 0' }, 11, 17],
  ['InternalErrors', { 'taskwarden_calls_total{rpc="GetRun",code="internal"}': '0 0 1+0x30' }, 3, 25],
])('%s fires when it should, and is quiet otherwise', async (name, series, firingAt, quietAt) => {
  await expectAlerts(series, { [firingAt]: [name], [quietAt]: [] });
});

test('every metric that a rule reads is one that a node serves', async () => {
  const served = [...(await scrape()).matchAll(/^# TYPE (\w+)/gm)].map(([, name]) => name);
  const names = readFileSync(RULES, 'utf8').match(/taskwarden_\w+/g);
  expect(names).toContain('taskwarden_ready');
  for (const name of names) expect(served).toContain(name.replace(/_(count|bucket)$/, ''));
});
