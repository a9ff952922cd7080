import { decodeResponse } from '../grpc.js';
import { addLatency, addRate, bulkRate, withBullmq } from '../peers/bullmq.js';
import { best, idleLatency, interleave, warm } from '../statistics.js';
import { batchRate, clientRate, singleRate, withNode } from '../taskwarden.js';

const VARIANTS = [
  ['BullMQ, threads', { appendfsync: 'always', threads: true }],
  ['BullMQ, inline', { appendfsync: 'always', threads: false }],
  ['BullMQ, threads, everysec', { appendfsync: 'everysec', threads: true }],
  ['BullMQ, inline, everysec', { appendfsync: 'everysec', threads: false }],
];

async function againstBullmq(rounds, count, ours, theirs) {
  const contenders = {};
  for (const [name, rate] of Object.entries(ours)) {
    contenders[name] = () => withNode({}, (node) => warm((size) => rate(node, 'noop', size), count));
  }
  for (const [name, variant] of VARIANTS) {
    const measure = (concurrency, size) =>
      withBullmq({ ...variant, concurrency }, (bullmq) => warm((jobs) => theirs(bullmq, jobs), size));
    const concurrency = await best(variant.threads ? [8, 16, 32, 64, 128] : [16, 64, 256, 1024], (each) =>
      measure(each, count / 4),
    );
    contenders[`${name} (${concurrency} at once)`] = () => measure(concurrency, count);
  }
  return interleave(rounds, contenders);
}

export const batch = {
  title: '50,000 no-op runs as a batch, on SQLite',
  measure: (rounds) => againstBullmq(rounds, 50_000, { Taskwarden: batchRate }, bulkRate),
};

export const single = {
  title: '30,000 no-op runs started one by one, 64 calls in flight, on SQLite',
  measure: (rounds) =>
    againstBullmq(
      rounds,
      30_000,
      { Taskwarden: singleRate, 'Taskwarden, through its Node client': clientRate },
      addRate,
    ),
};

export const latency = {
  title: 'From a start on an idle system to its final state at the caller',
  measure(rounds) {
    const start = (starts) => async (n) => {
      const { run } = decodeResponse('startTask', await starts.call({ task: 'noop', input: { n }, wait: true }));
      if (run.result?.kind.value !== n + 1) throw new Error(`run ${run.id} gave the wrong answer`);
    };
    const peers = VARIANTS.map(([name, variant]) => [
      name,
      () => withBullmq({ ...variant, concurrency: 1 }, (bullmq) => addLatency(bullmq, 1000, 5000)),
    ]);
    const ours = () => withNode({}, ({ starts }) => idleLatency(1000, start(starts), 5000));
    return interleave(rounds, { Taskwarden: ours, ...Object.fromEntries(peers) });
  },
};
