import { expect, test } from 'vitest';
import { Pool } from '../../dist/runner/supervisor/pool.js';
import { TrackedJob } from '../../dist/runner/supervisor/tracked-job.js';

test('groups that are taken back from several threads wait in the order in which their runs were claimed', () => {
  const pool = new Pool({ config: { isolation: 'thread', graceMs: 3000 } });
  const served = [];
  const jobs = [0, 1, 2, 3, 4, 5].map(
    (runId) => new TrackedJob({ runId, prefetched: true }, { started() {} }, () => served.push(runId)),
  );
  for (const from of [0, 4, 2]) pool.requeue(jobs.slice(from, from + 2));
  // A thread that fails to start takes the job whose turn it is.
  while (pool.waiting > 0) pool.failedToStart({ kind: 'failed' });
  expect(served).toEqual([0, 1, 2, 3, 4, 5]);
});
