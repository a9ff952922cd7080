import { SYSTEM } from '../model/caller.js';
import { messageOf } from '../model/errors.js';
import type { PruneRequest } from '../store/store.js';
import { sleep } from './clock.js';
import type { EngineOptions } from './options.js';
import type { CommitLoop } from './transaction/commit-loop.js';
import type { Feed } from './watching/feed.js';

/** A clock that has stepped forward makes everything look older, so nothing is removed while it may yet be set right. */
const HOLD_AFTER_STEP_MS = 24 * 3_600_000;

/** Removes what has passed its retention period, a little at a time, until `signal` fires. */
export async function enforceRetention(
  options: EngineOptions,
  commits: CommitLoop,
  feed: Feed,
  signal: AbortSignal,
): Promise<void> {
  const { retentionMs, auditRetentionMs = Number.POSITIVE_INFINITY, logger, clock } = options;
  const interval = Math.max(200, Math.min(60_000, retentionMs / 2, auditRetentionMs / 2));
  while (await sleep(clock, interval, signal)) {
    // Moves the watchers of quiet tasks along the trail, so that pruning never overtakes them.
    if (options.auditRetentionMs !== undefined) feed.notifyAll();
    try {
      // A store whose disk is full takes no commit, and this is what frees it.
      if (commits.failure) await pruneExpired(options, signal);
      else await pruneOnce(options, commits, signal);
    } catch (error) {
      if (!signal.aborted && !commits.failure) logger.warn(`old data was not removed this time: ${messageOf(error)}`);
    }
  }
}

/** Removes old runs, batches and request ids, without making a commit. */
export async function pruneExpired(options: EngineOptions, signal: AbortSignal): Promise<void> {
  if (!options.store.exclusive) return;
  const { now } = await options.store.begin();
  await pruneRecords(options, now - options.retentionMs, signal);
}

async function pruneOnce(options: EngineOptions, commits: CommitLoop, signal: AbortSignal): Promise<void> {
  const { store, retentionMs, auditRetentionMs } = options;
  const now = await commits.submit({
    decide({ now, steady, head: { clockSteppedAt } }) {
      const isRecent = clockSteppedAt !== undefined && steady - clockSteppedAt < HOLD_AFTER_STEP_MS;
      return isRecent ? Math.min(now, steady) : now;
    },
  });
  await pruneRecords(options, now - retentionMs, signal);
  if (auditRetentionMs === undefined) return;

  const [last] = (await store.events({ until: now - auditRetentionMs, newestFirst: true, limit: 1 })).entries;
  if (!last) return;
  const { sequence, hash } = last;
  await commits.submit({
    decide(tx) {
      if (sequence <= tx.head.prunedEvent.sequence) return;
      tx.head.prunedEvent = { sequence, hash };
      tx.audit(SYSTEM, { action: 'audit.prune', detail: `${sequence}:${hash}` }, {});
    },
  });
  await prune(options, { kind: 'events', before: sequence + 1 }, signal);
}

async function pruneRecords(options: EngineOptions, before: number, signal: AbortSignal): Promise<void> {
  for (const kind of ['receipts', 'batches', 'runs'] as const) await prune(options, { kind, before }, signal);
}

async function prune({ store, clock }: EngineOptions, request: PruneRequest, signal: AbortSignal): Promise<void> {
  while (!signal.aborted && (await store.prune(request))) await sleep(clock, 5, signal);
}
