import { setTimeout as sleep } from 'node:timers/promises';
import { Grpc } from '../grpc.js';
import { megabytes } from '../processes.js';
import { interleave, timed } from '../statistics.js';
import { submitBatch, untilBatchEnds, withNode } from '../taskwarden.js';

const WATCHERS_PER_CONNECTION = 100;

function fanOut(count) {
  return withNode({}, async ({ api, port, pid }) => {
    await api.send('pauseTask', { task: 'noop' });
    const { run } = await api.call('startTask', { task: 'noop', input: { n: 0 } });
    let missing = count;
    let allArrived;
    const arrivals = () =>
      new Promise((resolve) => {
        missing = count;
        allArrived = resolve;
      });
    const connections = Array.from({ length: count / WATCHERS_PER_CONNECTION }, () => new Grpc(port));
    const opened = arrivals();
    const watches = Array.from({ length: count }, (_, n) =>
      connections[n % connections.length].send('watchStatus', { target: { case: 'runId', value: run.id } }, () => {
        if (--missing === 0) allArrived();
      }),
    );
    await Promise.race([opened, ...watches]);
    await sleep(500);
    const change = await timed(() => Promise.all([arrivals(), api.send('pauseRun', { runId: run.id })]));
    const memory = megabytes(pid);
    await Promise.all([api.send('cancelRun', { runId: run.id }), ...watches]);
    for (const connection of connections) connection.close();
    return { 'ms to the last': change, MB: memory };
  });
}

export const watchers = {
  title: 'One state change reaching every watcher',
  measure: (rounds) => interleave(rounds, { '10,000 watchers': () => fanOut(10_000) }),
};

export const stalled = {
  title: 'Memory that 50 watchers cost when they stop reading while 30,000 runs pass',
  measure() {
    const grow = (count) => () =>
      withNode({}, async ({ api, port, pid }) => {
        const idle = new Grpc(port);
        for (let n = 0; n < count; n++)
          idle
            .open('watchStatus', {})
            .on('error', () => {})
            .pause();
        await untilBatchEnds(api, await submitBatch(api, 'idempotent', 30_000));
        const peak = megabytes(pid, 'VmHWM');
        idle.close();
        return { 'peak MB': peak };
      });
    return interleave(1, { 'no watchers': grow(0), '50 stalled watchers': grow(50) });
  },
};
