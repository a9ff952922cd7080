import { setTimeout as sleep } from 'node:timers/promises';
import { agendaRate } from '../peers/agenda.js';
import { withMongo } from '../processes.js';
import { compareRates, interleave, withRatio } from '../statistics.js';
import { batchRate, runLatency, singleRate, withNode } from '../taskwarden.js';

const AGENDA_CONCURRENCY = 100;
const REPORTING_RUNS_PER_NODE = 2;

export const mongo = {
  title: 'No-op runs on MongoDB, with journaled majority writes',
  measure: (rounds) =>
    withMongo(({ freshUrl, pid }) => {
      const ours = (rate, task) => (use) =>
        withNode({ store: freshUrl(), storePid: pid }, (node) => use((size) => rate(node, task, size)));
      return compareRates(rounds, {
        'Taskwarden, batch': ours(batchRate, 'noop'),
        'Taskwarden, idempotent batch': ours(batchRate, 'idempotent'),
        'Taskwarden, single starts': ours(singleRate, 'noop'),
        Agenda: (use) => use((size) => agendaRate({ url: freshUrl(), pid }, AGENDA_CONCURRENCY, size)),
      });
    }),
};

function withNodes(count, options, use, started = []) {
  if (started.length === count) return use(started);
  return withNode(options, (node) => withNodes(count, options, use, [...started, node]));
}

/** Any node may claim a run, so each run that lands on a node that has enough is cancelled and started again. */
async function startReportingRuns(nodes) {
  const runsByNode = new Map();
  let placed = 0;
  for (let n = 0; placed < nodes.length * REPORTING_RUNS_PER_NODE; n++) {
    if (n === 200) throw new Error('the runs that report progress could not be spread evenly over the nodes');
    const { api } = nodes[n % nodes.length];
    let { run } = await api.call('startTask', { task: 'progress', input: { n } });
    for (; !run.progress; await sleep(20)) {
      if (run.finishedAt) throw new Error(`a run that should report progress ended: ${run.error?.message}`);
      ({ run } = await api.call('getRun', { runId: run.id }));
    }
    const held = runsByNode.get(run.node) ?? 0;
    if (held === REPORTING_RUNS_PER_NODE) {
      await api.send('cancelRun', { runId: run.id });
    } else {
      runsByNode.set(run.node, held + 1);
      placed++;
    }
  }
}

export const nodes = {
  title: "A lone run's latency on MongoDB, while each node has two runs that report progress",
  measure: (rounds) =>
    withMongo(async ({ freshUrl }) => {
      const latencyOn = (count) => () =>
        withNodes(count, { store: freshUrl(), args: ['--shutdown-grace', 0] }, async (started) => {
          await startReportingRuns(started);
          return runLatency(started[0]);
        });
      const rows = await interleave(rounds, { 'one node': latencyOn(1), 'six nodes': latencyOn(6) });
      return withRatio(rows, 'p50 ms', 'six nodes', 'one node');
    }),
};
