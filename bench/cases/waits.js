import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { cpuMs, megabytes, overTree, withFolder } from '../processes.js';
import { scaled } from '../settings.js';
import { interleave, rateOf, timed, withRatio } from '../statistics.js';
import { batchRate, submitBatch, taskNamed, untilBatchEnds, withNode } from '../taskwarden.js';

const RUNS = scaled(100_000);
const SETTLE_MS = 3000;
const IDLE_MS = 3000;
const CHILD = 'idempotent';

async function untilAllWait(api) {
  await submitBatch(api, 'sleeper', RUNS);
  for (; ; await sleep(200)) {
    const { waitingCount, runningCount, queuedCount } = await taskNamed(api, 'sleeper');
    if (waitingCount === RUNS) return;
    if (waitingCount + runningCount + queuedCount < RUNS) throw new Error('some runs ended, and did not wait');
  }
}

/** A node that has just done much work keeps spare heap, so the store is also measured under a fresh node. */
function idleAfter(work) {
  return withFolder(async (folder) => {
    const store = join(folder, 'store.db');
    const worked = await withNode({ store }, async ({ api, pid }) => {
      await work(api);
      await sleep(SETTLE_MS);
      const before = overTree(pid, cpuMs);
      const took = await timed(() => sleep(IDLE_MS));
      return {
        'idle CPU %': ((overTree(pid, cpuMs) - before) / took) * 100,
        'busy threads': (await api.call('listNodes')).nodes[0].busyThreads,
        'MB, node': megabytes(pid),
      };
    });
    const restarted = await withNode({ store }, ({ pid }) => sleep(1000).then(() => megabytes(pid)));
    return { ...worked, 'MB, node after a restart': restarted };
  });
}

export const waiting = {
  title: `An idle node with ${RUNS.toLocaleString('en')} runs in its store`,
  measure: () =>
    interleave(1, {
      'all waiting': () => idleAfter(untilAllWait),
      'all finished': () => idleAfter(async (api) => untilBatchEnds(api, await submitBatch(api, CHILD, RUNS))),
    }),
};

/** As for a plain batch, the time ends with the last item, and the answers are checked afterwards. */
async function mapRate({ api, cpu }) {
  const request = { task: 'parent', input: { task: CHILD, count: RUNS }, requestId: 'parent' };
  const rate = await rateOf(RUNS, cpu, async () => {
    let { run } = await api.call('startTask', request);
    for (; run.childBatchIds.length === 0; await sleep(20)) {
      if (run.finishedAt) throw new Error(`the parent started no batch: ${run.error?.message}`);
      ({ run } = await api.call('getRun', { runId: run.id }));
    }
    await untilBatchEnds(api, run.childBatchIds[0]);
  });
  const { run } = await api.call('startTask', { ...request, wait: true });
  if (run.result?.kind.value !== RUNS) throw new Error(`the parent got ${run.result?.kind.value} right answers`);
  return rate;
}

export const map = {
  title: `${RUNS.toLocaleString('en')} idempotent no-op runs, as the children of one parent`,
  async measure() {
    const withPeak = (rate) => () =>
      withNode({}, async (node) => ({
        ...(await rate(node)),
        'peak MB, all processes': overTree(node.pid, (each) => megabytes(each, 'VmHWM')),
      }));
    const rows = await interleave(1, {
      'ctx.map': withPeak(mapRate),
      'a plain batch': withPeak((node) => batchRate(node, CHILD, RUNS)),
    });
    return withRatio(rows, 'runs/s', 'ctx.map', 'a plain batch');
  },
};
