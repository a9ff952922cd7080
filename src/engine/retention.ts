import { setTimeout as sleep } from 'node:timers/promises';
import { SYSTEM } from '../model/caller.js';
import { messageOf } from '../model/errors.js';
import type { PruneRequest } from '../store/store.js';
import type { EngineOptions } from './options.js';
import type { TurnLoop } from './turn/turn-loop.js';
import type { Feed } from './watching/feed.js';

/** Removes what has passed its retention period, a little at a time, until `signal` fires. */
export async function enforceRetention(
  options: EngineOptions,
  turns: TurnLoop,
  feed: Feed,
  signal: AbortSignal,
): Promise<void> {
  const { retentionMs, auditRetentionMs = Number.POSITIVE_INFINITY, logger } = options;
  const interval = Math.max(200, Math.min(60_000, retentionMs / 2, auditRetentionMs / 2));
  while (await sleep(interval, true, { signal }).catch(() => false)) {
    // Moves the watchers of quiet tasks along the trail, so that pruning never overtakes them.
    if (options.auditRetentionMs !== undefined) feed.notifyAll();
    try {
      await pruneOnce(options, turns, signal);
    } catch (error) {
      if (!signal.aborted) logger.warn(`old data was not removed this time: ${messageOf(error)}`);
    }
  }
}

async function pruneOnce(options: EngineOptions, turns: TurnLoop, signal: AbortSignal): Promise<void> {
  const { store, retentionMs, auditRetentionMs } = options;
  const prune = async (kind: PruneRequest['kind'], before: number): Promise<void> => {
    while (!signal.aborted && (await store.prune({ kind, before }))) await sleep(5);
  };
  const now = await turns.submit({ decide: (turn) => turn.now });
  const cutoff = now - retentionMs;
  await prune('receipts', cutoff);
  await prune('batches', cutoff);
  // A batch's results are its runs, so they stay for as long as it does.
  const [oldest] = (await store.listBatches({ oldestFirst: true, limit: 1 })).entries;
  await prune('runs', Math.min(cutoff, oldest?.createdAt ?? cutoff));
  if (auditRetentionMs === undefined) return;

  const [last] = (await store.events({ until: now - auditRetentionMs, newestFirst: true, limit: 1 })).entries;
  if (!last) return;
  const { sequence, hash } = last;
  await turns.submit({
    decide(turn) {
      if (sequence <= turn.head.prunedEvent.sequence) return;
      turn.head.prunedEvent = { sequence, hash };
      turn.audit(SYSTEM, { action: 'audit.prune', detail: `${sequence}:${hash}` }, {});
    },
  });
  await prune('events', sequence + 1);
}
