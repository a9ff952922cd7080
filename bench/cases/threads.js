import { availableParallelism } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { Piscina } from 'piscina';
import { assertAnswers, inputOf } from '../jobs.js';
import { burn } from '../plugins/_burn.js';
import { cpuMs, megabytes, overTree } from '../processes.js';
import { compareRates, idleLatency, interleave, rateOf, timed, withRatio } from '../statistics.js';
import { batchRate, submitBatch, taskNamed, untilBatchEnds, withNode } from '../taskwarden.js';

const CORES = availableParallelism();

async function piscinaRate(pool, count) {
  let answers;
  const cpu = () => ({ pool: cpuMs(process.pid) });
  const rate = await rateOf(count, cpu, async () => {
    answers = await Promise.all(Array.from({ length: count }, (_, n) => pool.run(inputOf(n))));
  });
  assertAnswers(answers, count);
  return rate;
}

export const cpu = {
  title: 'CPU-bound runs of 50 ms',
  async measure(rounds) {
    process.env.BURN_STEPS = '50000000';
    burn({ n: 0 });
    process.env.BURN_STEPS = String(Math.round((5e7 * 50) / (await timed(() => burn({ n: 0 })))));
    const filename = new URL('../plugins/_burn.js', import.meta.url).href;
    const contenders = {
      Taskwarden: (use) => withNode({}, (node) => use((size) => batchRate(node, 'cpu', size))),
      'bare Piscina': (use) => {
        const pool = new Piscina({ filename, name: 'burn', minThreads: CORES, maxThreads: CORES });
        return use((size) => piscinaRate(pool, size)).finally(() => pool.destroy());
      },
    };
    return withRatio(await compareRates(rounds, contenders, 16), 'runs/s', 'Taskwarden', 'bare Piscina');
  },
};

export const shared = {
  title: "5,000 waiting runs at once, with isolation: 'shared'",
  measure: () =>
    interleave(1, {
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
  measure: () =>
    interleave(1, {
      Taskwarden: () =>
        withNode({ args: ['--threads', 16, '--shutdown-grace', 0] }, async ({ api }) => {
          await api.send('pauseTask', { task: 'noop' });
          const batchId = await submitBatch(api, 'noop', 50_000);
          for (let n = 0; n < 15; n++) await api.send('startTask', { task: 'spin', input: { n } });
          await api.send('resumeTask', { task: 'noop' });
          await sleep(2000);
          const done = async () => (await api.call('getBatch', { batchId })).batch.counts.succeeded;
          const before = await done();
          const latency = await idleLatency(() => api.send('listTasks', {}));
          const after = await done();
          if (after === before || after === 50_000) throw new Error('the batch was not draining throughout');
          if ((await taskNamed(api, 'spin')).runningCount !== 15) throw new Error('not every thread was spinning');
          return latency;
        }),
    }),
};
