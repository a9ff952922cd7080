import type { Task } from '../../../src/plugin/task.js';

export type Policy = Omit<Task, 'run'> & { readonly concurrency: number };

export const TICK_MS = 500;

const queue = { whenBusy: 'queue' } as const;
/** Most faults cost a runner, and starting a thread for every slot again would take most of a small machine's time. */
const shared = { ...queue, isolation: 'shared' } as const;

/** The options of each task. The checker reads them here, and does not take the service's word for them. */
export const POLICIES: Readonly<Record<string, Policy>> = {
  plain: { ...queue, concurrency: 2, dedup: false, grace: 100 },
  single: { concurrency: 1 },
  retrying: { ...shared, concurrency: 3, dedup: false, retry: { attempts: 3, backoff: 40 } },
  resumable: { ...queue, concurrency: 2, dedup: false, resumable: true },
  keyed: { ...shared, concurrency: 1, concurrencyKey: 'key' },
  shared: { ...shared, concurrency: 12 },
  kept: { ...shared, concurrency: 4, dedup: { keep: '24h' } },
  isolated: { ...queue, concurrency: 1, dedup: false, isolation: 'process' },
  // These two allow more runs at once than a node has threads. Only the idempotent ones may be prefetched.
  ordinary: { ...queue, concurrency: 200, dedup: false },
  idempotent: { ...queue, concurrency: 200, dedup: false, idempotent: true },
  short: { ...shared, concurrency: 300, dedup: false },
  long: { ...shared, concurrency: 40, dedup: false },
  // It is never paused and never short of slots, so only its backoff holds a retry back.
  backoff: { ...shared, concurrency: 10_000, dedup: false, retry: { attempts: 3, backoff: 500, maxBackoff: 500 } },
  // Neither its limit nor dedup would hide a tick that fired twice.
  scheduled: { ...shared, concurrency: 10, dedup: false, schedule: { every: TICK_MS, input: { id: 'tick', ms: 30 } } },
  // It calls and maps `child`, sleeps, and asks a question.
  parent: { ...queue, concurrency: 5, dedup: false, resumable: true },
  child: { ...shared, concurrency: 20, dedup: false },
  // From version 2, its input has `dryRun`.
  cleanup: { ...shared, concurrency: 3, dedup: false },
  // From version 2, it needs approval.
  refund: { ...shared, concurrency: 3, dedup: false },
};

export function acceptsDryRun(task: string, version: number): boolean {
  return task === 'cleanup' && version >= 2;
}

export function needsApproval(task: string, version: number): boolean {
  return task === 'refund' && version >= 2;
}
