import { availableParallelism } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { Piscina } from 'piscina';
import { burn } from '../plugins/_burn.js';
import { cpuMs, megabytes, overTree } from '../processes.js';
import { assertAnswers, interleave, percentile, timed, warm } from '../statistics.js';
import { batchRate, submitBatch, taskNamed, untilBatchEnds, warmUp, withNode } from '../taskwarden.js';

const CORES = availableParallelism();

async function piscinaRate(pool, count) {
  let answers;
  const took = await timed(async () => {
    answers = await Promise.all(Array.from({ length: count }, (_, n) => pool.run({ n })));
  });
  assertAnswers(answers, count);
  return { 'runs/s': (count / took) * 1000 };
}

export const cpu = {
  title: 'CPU-bound runs of 50 ms',
  async measure(rounds) {
    process.env.BURN_STEPS = '50000000';
    burn({ n: 0 });
    process.env.BURN_STEPS = String(Math.round((5e7 * 50) / (await timed(() => burn({ n: 0 })))));
    const filename = new URL('../plugins/_burn.js', import.meta.url).href;
    const count = 200 * CORES;
    return interleave(rounds, {
      Taskwarden: () =>
        withNode({}, async (node) => {
          await warmUp(node);
          return warm(async (size) => {
            const before = cpuMs(node.pid);
            const rate = await batchRate(node, 'cpu', size);
            return { ...rate, "ms of the node's CPU for each run": (cpuMs(node.pid) - before) / size };
          }, count);
        }),
      'bare Piscina': async () => {
        const pool = new Piscina({ filename, name: 'burn', minThreads: CORES, maxThreads: CORES });
        return warm((size) => piscinaRate(pool, size), count).finally(() => pool.destroy());
      },
    });
  },
};

export const shared = {
  title: "5,000 waiting runs at once, with isolation: 'shared'",
  measure: (rounds) =>
    interleave(rounds, {
      Taskwarden: () =>
        withNode({}, async ({ api, pid }) => {
          const batchId = await submitBatch(api, 'wait', 5000);
          await sleep(4000);
          const { runningCount } = await taskNamed(api, 'wait');
          if (runningCount !== 5000) throw new Error(`only ${runningCount} runs were running at once`);
          await untilBatchEnds(api, batchId);
          return { 'peak MB, all processes': overTree(pid, (each) => megabytes(each, 'VmHWM')) };
        }),
    }),
};

export const responsive = {
  title: 'ListTasks while 15 threads spin and the 16th drains a batch',
  measure: (rounds) =>
    interleave(rounds, {
      Taskwarden: () =>
        withNode({ args: ['--threads', 16, '--shutdown-grace', 0] }, async ({ api }) => {
          const batchId = await submitBatch(api, 'noop', 300_000);
          for (let n = 0; n < 15; n++) await api.send('startTask', { task: 'spin', input: { n } });
          await sleep(2000);
          const done = async () => (await api.call('getBatch', { batchId })).batch.counts.succeeded;
          const before = await done();
          const latencies = [];
          while (latencies.length < 2000) {
            latencies.push(await timed(() => api.send('listTasks', {})));
            await sleep(2);
          }
          const after = await done();
          if (after === before || after === 300_000) throw new Error('the batch was not draining throughout');
          if ((await taskNamed(api, 'spin')).runningCount !== 15) throw new Error('not every thread was spinning');
          return { 'p50 ms': percentile(latencies, 0.5), 'p99 ms': percentile(latencies, 0.99) };
        }),
    }),
};
