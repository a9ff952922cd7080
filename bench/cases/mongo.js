import { MongoClient } from 'mongodb';
import { RunState } from '../../dist/gen/taskwarden/v1/run_pb.js';
import { agendaRate } from '../peers/agenda.js';
import { withFolder, withMongo } from '../processes.js';
import { best, idleLatency, interleave, timed, warm } from '../statistics.js';
import { batchRate, singleRate, submitBatch, untilBatchEnds, withNode } from '../taskwarden.js';

export const mongo = {
  title: 'No-op runs on one standalone MongoDB, with journaled majority writes',
  measure: (rounds) =>
    withMongo(async (freshUrl) => {
      const ours = (rate) => () =>
        withNode({ store: freshUrl() }, (node) => warm((size) => rate(node, 'noop', size), 10_000));
      const concurrency = await best([20, 100, 500, 2000], (each) => agendaRate(freshUrl(), each, 2000));
      return interleave(rounds, {
        'Taskwarden, one by one': ours(singleRate),
        'Taskwarden, as a batch': ours(batchRate),
        [`Agenda (${concurrency} at once)`]: () => warm((size) => agendaRate(freshUrl(), concurrency, size), 2000),
      });
    }),
};

/** What the server counted while `work` made `count` runs. */
async function operationsPerRun(store, count, work) {
  const client = await MongoClient.connect(store);
  const read = async () => {
    const { network, metrics } = await client.db().admin().serverStatus();
    return [network.numRequests, metrics.document.inserted + metrics.document.updated].map(Number);
  };
  try {
    return await withNode({ store }, async ({ api }) => {
      const before = await read();
      const others = await work(api);
      const [requests, writes] = (await read()).map((value, index) => (value - before[index]) / count);
      return { 'requests/run': requests, 'documents written/run': writes, ...others };
    });
  } finally {
    await client.close();
  }
}

export const operations = {
  title: 'MongoDB operations for each run',
  measure: (rounds) =>
    withMongo((freshUrl) =>
      interleave(rounds, {
        'one run at a time': () =>
          operationsPerRun(freshUrl(), 400, (api) =>
            idleLatency(200, (n) => api.send('startTask', { task: 'noop', input: { n }, wait: true })),
          ),
        'a batch': () =>
          operationsPerRun(freshUrl(), 20_000, async (api) =>
            untilBatchEnds(api, await submitBatch(api, 'noop', 20_000)),
          ),
      }),
    ),
};

/** Kills a node just after it has started, when nearly all of its lease is left. The other node has no plugins. */
function takeOver(store, plugins) {
  return withNode({ store, plugins }, ({ api }) =>
    withNode({ store }, async (doomed) => {
      const { id } = (await doomed.api.call('startTask', { task: 'spin', input: {} })).run;
      process.kill(doomed.pid, 'SIGKILL');
      const took = await timed(() => api.send('watchStatus', { target: { case: 'runId', value: id } }));
      const { run } = await api.call('getRun', { runId: id });
      if (run.state !== RunState.INTERRUPTED) throw new Error(`the run ended as ${RunState[run.state]}`);
      return { ms: took };
    }),
  );
}

export const recovery = {
  title: "From a node's kill to its run's recovery, seen on another node, with the default lease of 10 s",
  measure: (rounds) =>
    withMongo((freshUrl) =>
      interleave(rounds, { Taskwarden: () => withFolder((empty) => takeOver(freshUrl(), empty)) }),
    ),
};
