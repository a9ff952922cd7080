import type { Task } from '../../../src/plugin/task.js';

export type Policy = Omit<Task, 'run'> & { readonly concurrency: number };

export const TICK_MS = 500;

const queue = { whenBusy: 'queue', grace: 100 } as const;

/** The options of each task. The checker reads them here, and does not take the service's word for them. */
export const POLICIES: Readonly<Record<string, Policy>> = {
  plain: { ...queue, concurrency: 3, dedup: false },
  single: { concurrency: 1 },
  retrying: { ...queue, concurrency: 3, dedup: false, retry: { attempts: 3, backoff: 40 } },
  resumable: { ...queue, concurrency: 2, dedup: false, resumable: true },
  keyed: { ...queue, concurrency: 1, concurrencyKey: 'key' },
  shared: { ...queue, concurrency: 12, isolation: 'shared' },
  kept: { ...queue, concurrency: 4, isolation: 'shared', dedup: { keep: '24h' } },
  isolated: { ...queue, concurrency: 1, dedup: false, isolation: 'process' },
  // Its runs are short enough to be claimed ahead, and wait in line in a runner.
  quick: { ...queue, concurrency: 6, dedup: false },
  short: { ...queue, concurrency: 300, dedup: false, isolation: 'shared' },
  // Neither its limit nor dedup would hide a tick that fired twice.
  scheduled: { ...queue, concurrency: 10, dedup: false, schedule: { every: TICK_MS, input: { id: 'tick', ms: 30 } } },
};
