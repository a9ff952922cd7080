import { addLatency, addRate, bulkRate, withBullmq } from '../peers/bullmq.js';
import { compareRates, interleave, withRatio } from '../statistics.js';
import { batchRate, runLatency, singleRate, withNode } from '../taskwarden.js';

const THREADS = 'BullMQ, threads';

/** `peer.concurrency` must be that of the task in bench/plugins. */
function againstBullmq({ title, task, batch, peer, ours = batchRate, theirs = bulkRate, alsoInline = false }) {
  const bullmq = (inline) => (use) => withBullmq({ ...peer, inline }, (queue) => use((size) => theirs(queue, size)));
  const contenders = {
    Taskwarden: (use) => withNode({}, (node) => use((size) => ours(node, task, size, batch))),
    [THREADS]: bullmq(false),
    ...(alsoInline && { 'BullMQ, inline': bullmq(true) }),
  };
  return {
    title,
    measure: async (rounds) => withRatio(await compareRates(rounds, contenders), 'runs/s', 'Taskwarden', THREADS),
  };
}

export default {
  serial: againstBullmq({ title: 'No-op, concurrency 1', task: 'serial', peer: { concurrency: 1 } }),
  noop: againstBullmq({ title: 'No-op, concurrency 16', task: 'noop', peer: { concurrency: 16 }, alsoInline: true }),
  io: againstBullmq({
    title: '5 ms of I/O and a log line, concurrency 16',
    task: 'io',
    peer: { concurrency: 16, processor: 'io' },
  }),
  watched: againstBullmq({
    title: 'No-op, concurrency 64, with a failure budget and a watcher',
    task: 'wide',
    batch: { maxFailures: 10, watched: true },
    peer: { concurrency: 64 },
  }),
  idempotent: againstBullmq({
    title: 'No-op, idempotent, concurrency 64',
    task: 'idempotent',
    peer: { concurrency: 64 },
  }),
  single: againstBullmq({
    title: 'Single starts through taskwarden/client, 64 calls in flight, concurrency 16',
    task: 'noop',
    peer: { concurrency: 16 },
    ours: singleRate,
    theirs: addRate,
  }),
  latency: {
    title: 'From a start on an idle system to its final state at the caller',
    measure: (rounds) =>
      interleave(rounds, {
        Taskwarden: () => withNode({}, runLatency),
        [THREADS]: () => withBullmq({ concurrency: 1 }, addLatency),
      }),
  },
};
