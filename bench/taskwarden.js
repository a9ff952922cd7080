import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { createClient } from 'taskwarden/client';
import { ROOT } from '../scripts/tools.js';
import { Grpc } from './grpc.js';
import { Load } from './load.js';
import { withFolder, withProcess } from './processes.js';
import { assertAnswers, inFlight, timed } from './statistics.js';

const ITEMS_PER_REQUEST = 5000;

/** Calls `use` with a real `taskwarden serve`, on default settings unless `args` says otherwise. */
export function withNode({ store, plugins = join(ROOT, 'bench/plugins'), args = [] }, use) {
  return withFolder((folder) => {
    const places = [
      '--plugins',
      plugins,
      '--store',
      store ?? join(folder, 'store.db'),
      '--grpc-port',
      0,
      '--http-port',
      0,
    ];
    const profile = process.env.BENCH_PROFILE ? ['--cpu-prof', '--cpu-prof-dir', process.env.BENCH_PROFILE] : [];
    const command = [...profile, join(ROOT, 'dist/cli/main.js'), 'serve', ...places, ...args];
    const start = performance.now();
    return withProcess(process.execPath, command, '"msg":"ready"', async (line, pid) => {
      const startUpMs = performance.now() - start;
      const { grpcPort: port } = JSON.parse(line);
      const api = new Grpc(port);
      const starts = new Load(port, 'startTask');
      try {
        return await use({ api, starts, port, pid, startUpMs });
      } finally {
        api.close();
        starts.close();
      }
    });
  });
}

/** Sends the items `from` to `from + count - 1` as one batch, and resolves to its id once all are accepted. */
export async function submitBatch(api, task, count, from = 0) {
  const { id: batchId } = (await api.call('startBatch', { task, keepOpen: true })).batch;
  for (let sent = 0; sent < count; sent += ITEMS_PER_REQUEST) {
    const length = Math.min(ITEMS_PER_REQUEST, count - sent);
    const inputs = Array.from({ length }, (_, offset) => ({ n: from + sent + offset }));
    await api.send('appendBatch', { batchId, inputs, close: sent + length === count });
  }
  return batchId;
}

/** Asks seldom while much is left, so that the asking costs the node little and the end is still timed closely. */
export async function untilBatchEnds(api, batchId) {
  for (const began = performance.now(); ; ) {
    const { finishedAt, counts } = (await api.call('getBatch', { batchId })).batch;
    if (finishedAt && counts.succeeded === counts.total) return;
    if (finishedAt) throw new Error(`only ${counts.succeeded} of ${counts.total} items succeeded`);
    const leftMs = ((performance.now() - began) * (counts.total - counts.succeeded)) / (counts.succeeded + 1);
    await sleep(Math.max(5, Math.min(leftMs / 2, 1000)));
  }
}

/** Has the node's code compiled, as that of a node in service is. */
export function warmUp({ starts }, count = 10_000) {
  return inFlight(4, count, (n) => starts.call({ task: 'noop', input: { n }, wait: true }));
}

export async function taskNamed(api, name) {
  return (await api.call('listTasks')).tasks.find((task) => task.name === name);
}

export async function untilIdle(api, name) {
  for (;;) {
    const { runningCount, queuedCount } = await taskNamed(api, name);
    if (runningCount + queuedCount === 0) return;
    await sleep(5);
  }
}

export async function batchRate({ api }, task, count) {
  let batchId;
  const took = await timed(async () => {
    batchId = await submitBatch(api, task, count);
    await untilBatchEnds(api, batchId);
  });
  const answers = [];
  await api.each('streamBatchResults', { batchId }, ({ run }) => answers.push(run.result?.kind.value));
  assertAnswers(answers, count);
  return { 'runs/s': (count / took) * 1000 };
}

/** As `singleRate`, through the package's own client, whose work shares the machine with the node. */
export async function clientRate({ api, port }, task, count) {
  const client = createClient({ address: `127.0.0.1:${port}` });
  const starts = { call: ({ input }) => client.startTask(task, input) };
  return singleRate({ api, starts }, task, count).finally(() => client.close());
}

export async function singleRate({ api, starts }, task, count) {
  const took = await timed(async () => {
    await inFlight(64, count, (n) => starts.call({ task, input: { n } }));
    await untilIdle(api, task);
  });
  const answers = [];
  for (let pageToken = ''; answers.length < count; ) {
    const page = await api.call('listRuns', { task, pageSize: Math.min(1000, count - answers.length), pageToken });
    answers.push(...page.runs.map((run) => run.result?.kind.value));
    pageToken = page.nextPageToken;
    if (!pageToken) break;
  }
  assertAnswers(answers, count);
  return { 'runs/s': (count / took) * 1000 };
}
