import { Queue, Worker } from 'bullmq';
import { withRedis } from '../processes.js';
import { assertAnswers, idleLatency, inFlight, timed } from '../statistics.js';
import answer from './answer.js';

// Each of BullMQ's threads pipes its output to these.
for (const stream of [process.stdout, process.stderr]) stream.setMaxListeners(0);

/** Calls `use` with a queue and its worker on a fresh Redis. The worker shares the producer's process. */
export function withBullmq({ appendfsync, threads, concurrency }, use) {
  return withRedis(appendfsync, async (connection) => {
    const queue = new Queue('bench', { connection });
    const processor = threads ? new URL('./answer.js', import.meta.url) : answer;
    const worker = new Worker('bench', processor, { connection, concurrency, useWorkerThreads: threads });
    await worker.waitUntilReady();
    try {
      return await use({ queue, worker });
    } finally {
      await worker.close();
      await queue.close();
    }
  });
}

/** The worker's own event fires once the outcome is stored. It is the quickest way that BullMQ has to learn of it. */
function completions(worker, count) {
  return new Promise((resolve) => {
    let left = count;
    worker.on('completed', function note() {
      if (--left > 0) return;
      worker.off('completed', note);
      resolve();
    });
  });
}

async function rate({ queue, worker }, count, submit) {
  const took = await timed(() => Promise.all([completions(worker, count), submit()]));
  const jobs = await queue.getCompleted(0, count - 1);
  assertAnswers(
    jobs.map((job) => job.returnvalue),
    count,
  );
  return { 'runs/s': (count / took) * 1000 };
}

export function bulkRate(bullmq, count) {
  return rate(bullmq, count, async () => {
    for (let sent = 0; sent < count; sent += 1000) {
      const length = Math.min(1000, count - sent);
      await bullmq.queue.addBulk(Array.from({ length }, (_, offset) => ({ name: 'noop', data: { n: sent + offset } })));
    }
  });
}

export function addRate(bullmq, count) {
  return rate(bullmq, count, () => inFlight(64, count, (n) => bullmq.queue.add('noop', { n })));
}

export function addLatency({ queue, worker }, count, warmUps) {
  return idleLatency(count, (n) => Promise.all([completions(worker, 1), queue.add('noop', { n })]), warmUps);
}
