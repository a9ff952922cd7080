import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { RunState } from '../../dist/gen/taskwarden/v1/run_pb.js';
import { cpuMs, megabytes, overTree, withFolder } from '../processes.js';
import { scaled } from '../settings.js';
import { idleLatency, interleave, timed, warmedUp } from '../statistics.js';
import { batchRate, submitBatch, untilBatchEnds, withNode } from '../taskwarden.js';

const SIZES = [20_000, 200_000].map(scaled);

/** Leaves `count` finished runs in a store, and as many items queued for a paused task. */
function fill(store, count) {
  return withNode({ store }, async ({ api, pid }) => {
    let otherMs;
    const took = await timed(async () => {
      const batchId = await submitBatch(api, 'idempotent', count);
      otherMs = await timed(() => api.send('startTask', { task: 'cpu', input: { n: 0 }, wait: true }));
      await untilBatchEnds(api, batchId);
    });
    const peak = megabytes(pid, 'VmHWM');
    await api.send('pauseTask', { task: 'wait' });
    await submitBatch(api, 'wait', count);
    return { 'runs/s': (count / took) * 1000, 'peak MB, node': peak, "ms for another task's first run": otherMs };
  });
}

function measureFilled(store) {
  return withNode({ store }, async (node) => {
    const { api, startUpMs } = node;
    const median = async (name, request) => (await idleLatency(() => api.send(name, request), 0.3))['p50 ms'];
    return {
      'start-up ms': startUpMs,
      'ListTasks ms': await median('listTasks', {}),
      'ListRuns ms': await median('listRuns', { task: 'idempotent' }),
      'ListRuns of the queue ms': await median('listRuns', { task: 'wait', state: RunState.QUEUED }),
      'runs/s': (await warmedUp((size) => batchRate(node, 'idempotent', size)).then((measure) => measure()))['runs/s'],
    };
  });
}

export const scale = {
  title: 'A store with many runs finished, and as many batch items queued',
  measure: () =>
    withFolder(async (folder) => {
      const bySize = (label, measure) =>
        Object.fromEntries(
          SIZES.map((size) => [
            `${label} ${size.toLocaleString('en')}`,
            () => measure(join(folder, `${size}.db`), size),
          ]),
        );
      const filling = await interleave(1, bySize('one batch of', fill));
      return [...filling, ...(await interleave(1, bySize('with', measureFilled)))];
    }),
};

const plugin = (n) => `
  import { defineTask, z } from 'taskwarden';
  export default defineTask({
    input: z.object({ table: z.string(), pageSize: z.int().min(1).default(${n + 1}) }),
    run: ({ pageSize }): number => pageSize,
  });`;

export const idle = {
  title: 'A node with 50 TypeScript plugins',
  measure: () =>
    withFolder((plugins) => {
      for (let n = 0; n < 50; n++) writeFileSync(join(plugins, `task-${n}.ts`), plugin(n));
      const measure = async ({ api, pid, startUpMs }) => {
        if ((await api.call('listTasks')).tasks.length !== 50) throw new Error('not every plugin loaded');
        // V8 collects the garbage of start-up some eight seconds after it.
        await sleep(10_000);
        const before = overTree(pid, cpuMs);
        const took = await timed(() => sleep(5000));
        const share = ((overTree(pid, cpuMs) - before) / took) * 100;
        return { 'start-up ms': startUpMs, 'idle MB': overTree(pid, megabytes), 'idle CPU %': share };
      };
      return interleave(1, { Taskwarden: () => withNode({ plugins }, measure) });
    }),
};
