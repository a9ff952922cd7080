import { setTimeout as sleep } from 'node:timers/promises';

export default async (job) => {
  await sleep(5);
  // It is not awaited, just as a Taskwarden task does not wait for its log line to be stored.
  void job.log(`handled item ${job.data.n}`);
  return job.data.n + 1;
};
