import type { Task } from '../../../src/plugin/task.js';

export type Policy = Omit<Task, 'run'> & { readonly concurrency: number };

export const TICK_MS = 500;

const queue = { whenBusy: 'queue', grace: 100 } as const;
/** Most faults cost a runner, and starting a thread for every slot again would take most of a small machine's time. */
const shared = { ...queue, isolation: 'shared' } as const;

/** The options of each task. The checker reads them here, and does not take the service's word for them. */
export const POLICIES: Readonly<Record<string, Policy>> = {
  plain: { ...queue, concurrency: 2, dedup: false },
  single: { concurrency: 1 },
  retrying: { ...shared, concurrency: 3, dedup: false, retry: { attempts: 3, backoff: 40 } },
  resumable: { ...queue, concurrency: 2, dedup: false, resumable: true },
  keyed: { ...shared, concurrency: 1, concurrencyKey: 'key' },
  shared: { ...shared, concurrency: 12 },
  kept: { ...shared, concurrency: 4, dedup: { keep: '24h' } },
  isolated: { ...queue, concurrency: 1, dedup: false, isolation: 'process' },
  // Its runs are short enough to be claimed ahead, and wait in line in a runner.
  quick: { ...queue, concurrency: 3, dedup: false },
  short: { ...shared, concurrency: 300, dedup: false },
  // Neither its limit nor dedup would hide a tick that fired twice.
  scheduled: { ...shared, concurrency: 10, dedup: false, schedule: { every: TICK_MS, input: { id: 'tick', ms: 30 } } },
};
