import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { createClient } from 'taskwarden/client';
import { ROOT } from '../scripts/tools.js';
import { Grpc } from './grpc.js';
import { assertAnswers, inputOf } from './jobs.js';
import { cpuMs, overTree, withFolder, withProcess } from './processes.js';
import { settings } from './settings.js';
import { idleLatency, inFlight, rateOf } from './statistics.js';

const ITEMS_PER_REQUEST = 1000;

/** Calls `use` with a real `taskwarden serve`, on default settings unless `args` says otherwise. */
export function withNode(
  { store, storePid, plugins = join(ROOT, 'bench/plugins'), args = [], build = settings.build },
  use,
) {
  return withFolder((folder) => {
    const places = ['--plugins', plugins, '--store', store ?? join(folder, 'store.db')];
    const ports = ['--grpc-port', 0, '--http-port', 0];
    const profile = settings.profile ? ['--cpu-prof', '--cpu-prof-dir', settings.profile] : [];
    const command = [...profile, join(build, 'cli/main.js'), 'serve', ...places, ...ports, ...args];
    const start = performance.now();
    return withProcess(process.execPath, command, '"msg":"ready"', async (line, pid) => {
      const startUpMs = performance.now() - start;
      const { grpcPort: port, httpPort } = JSON.parse(line);
      const api = new Grpc(port);
      try {
        return await use({ api, port, httpPort, pid, startUpMs, cpu: () => cpuByProcess(pid, storePid) });
      } finally {
        api.close();
      }
    });
  });
}

function cpuByProcess(pid, storePid) {
  const runners = overTree(pid, (each) => (each === pid ? 0 : cpuMs(each)));
  return { caller: cpuMs(process.pid), node: cpuMs(pid), runners, ...(storePid && { MongoDB: cpuMs(storePid) }) };
}

async function appendItems(api, batchId, count) {
  for (let sent = 0; sent < count; sent += ITEMS_PER_REQUEST) {
    const length = Math.min(ITEMS_PER_REQUEST, count - sent);
    const inputs = Array.from({ length }, (_, offset) => inputOf(sent + offset));
    await api.send('appendBatch', { batchId, inputs, close: sent + length === count });
  }
}

/** Sends `count` items as one batch, and resolves to its id once all are accepted. */
export async function submitBatch(api, task, count) {
  const { batch } = await api.call('startBatch', { task, keepOpen: true });
  await appendItems(api, batch.id, count);
  return batch.id;
}

/** Asks seldom while much is left, so that the asking costs the node little and the end is still timed closely. */
export async function untilBatchEnds(api, batchId) {
  let first;
  for (;;) {
    const { finishedAt, counts } = (await api.call('getBatch', { batchId })).batch;
    if (finishedAt && counts.succeeded === counts.total) return;
    if (finishedAt) throw new Error(`only ${counts.succeeded} of ${counts.total} items succeeded`);
    first ??= { at: performance.now(), succeeded: counts.succeeded };
    const msPerItem = (performance.now() - first.at) / (counts.succeeded - first.succeeded + 1);
    await sleep(Math.max(5, Math.min((msPerItem * (counts.total - counts.succeeded)) / 2, 100)));
  }
}

export async function taskNamed(api, name) {
  return (await api.call('listTasks')).tasks.find((task) => task.name === name);
}

/** With `watched`, a watcher reads every message about the batch, and the time runs until it has seen the end. */
export async function batchRate({ api, cpu }, task, count, { maxFailures, watched = false } = {}) {
  let batchId;
  const rate = await rateOf(count, cpu, async () => {
    batchId = (await api.call('startBatch', { task, keepOpen: true, maxFailures })).batch.id;
    const watch = watched && api.send('watchStatus', { target: { case: 'batchId', value: batchId } });
    await Promise.all([appendItems(api, batchId, count), watch]);
    await untilBatchEnds(api, batchId);
  });
  const answers = [];
  await api.each('streamBatchResults', { batchId }, ({ run }) => answers.push(run.result?.kind.value));
  assertAnswers(answers, count);
  return rate;
}

/** Starts the runs one by one through the package's own client, with 64 calls in flight. */
export async function singleRate({ api, port, cpu }, task, count) {
  const client = createClient({ address: `127.0.0.1:${port}` });
  const rate = await rateOf(count, cpu, async () => {
    await inFlight(64, count, (n) => client.startTask(task, inputOf(n)));
    for (;;) {
      const { runningCount, queuedCount } = await taskNamed(api, task);
      if (runningCount + queuedCount === 0) return;
      await sleep(10);
    }
  }).finally(() => client.close());
  const answers = [];
  let pageToken = '';
  do {
    const page = await api.call('listRuns', { task, pageSize: Math.min(1000, count - answers.length), pageToken });
    answers.push(...page.runs.map((run) => run.result?.kind.value));
    pageToken = page.nextPageToken;
  } while (pageToken && answers.length < count);
  assertAnswers(answers, count);
  return rate;
}

/** From the start of one run to its final state at the caller. */
export function runLatency({ api }) {
  return idleLatency(async (n) => {
    const { run } = await api.call('startTask', { task: 'noop', input: inputOf(n), wait: true });
    if (run.result?.kind.value !== n + 1) throw new Error(`run ${run.id} gave the wrong answer`);
  });
}
