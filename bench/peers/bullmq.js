import { Queue, Worker } from 'bullmq';
import { assertAnswers, inputOf } from '../jobs.js';
import { cpuMs, withRedis } from '../processes.js';
import { idleLatency, inFlight, rateOf } from '../statistics.js';

const JOBS_PER_REQUEST = 1000;

// Each of BullMQ's threads pipes its output to these.
for (const stream of [process.stdout, process.stderr]) stream.setMaxListeners(0);

/** Calls `use` with a queue and its worker on a fresh Redis. The worker shares the producer's process. */
export function withBullmq({ processor = 'noop', inline = false, concurrency }, use) {
  return withRedis(async (connection, redisPid) => {
    const queue = new Queue('bench', { connection });
    const file = new URL(`./processors/${processor}.js`, import.meta.url);
    const code = inline ? (await import(file)).default : file;
    const worker = new Worker('bench', code, { connection, concurrency, useWorkerThreads: !inline });
    await worker.waitUntilReady();
    const cpu = () => ({ 'caller and worker': cpuMs(process.pid), Redis: cpuMs(redisPid) });
    try {
      return await use({ queue, worker, cpu });
    } finally {
      await worker.close();
      await queue.close();
    }
  });
}

/** The worker's own event fires once the outcome is stored. It is the quickest way that BullMQ has to learn of it. */
function completions(worker, count) {
  return new Promise((resolve, reject) => {
    const answers = [];
    const fail = (_, error) => reject(error);
    worker.on('failed', fail).on('completed', function note(_, answer) {
      if (answers.push(answer) < count) return;
      worker.off('completed', note).off('failed', fail);
      resolve(answers);
    });
  });
}

async function rate({ queue, worker, cpu }, count, submit) {
  const result = await rateOf(count, cpu, () => Promise.all([completions(worker, count), submit()]));
  const jobs = await queue.getCompleted(0, count - 1);
  assertAnswers(
    jobs.map((job) => job.returnvalue),
    count,
  );
  return result;
}

export function bulkRate(bullmq, count) {
  return rate(bullmq, count, async () => {
    for (let sent = 0; sent < count; sent += JOBS_PER_REQUEST) {
      const length = Math.min(JOBS_PER_REQUEST, count - sent);
      await bullmq.queue.addBulk(
        Array.from({ length }, (_, offset) => ({ name: 'job', data: inputOf(sent + offset) })),
      );
    }
  });
}

export function addRate(bullmq, count) {
  return rate(bullmq, count, () => inFlight(64, count, (n) => bullmq.queue.add('job', inputOf(n))));
}

export function addLatency({ queue, worker }) {
  return idleLatency(async (n) => {
    const [[answer]] = await Promise.all([completions(worker, 1), queue.add('job', inputOf(n))]);
    if (answer !== n + 1) throw new Error(`job ${n} gave the wrong answer`);
  });
}
