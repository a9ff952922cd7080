import { SYSTEM } from '../model/caller.js';
import { messageOf } from '../model/errors.js';
import type { Head } from '../model/head.js';
import type { PruneRequest } from '../store/store.js';
import { sleep } from './clock.js';
import type { FileSweep } from './files/sweep.js';
import { firstUndelivered } from './notifications/positions.js';
import type { EngineOptions } from './options.js';
import type { CommitLoop } from './transaction/commit-loop.js';
import type { Feed } from './watching/feed.js';

const LONGEST_INTERVAL_MS = 60_000;
/** A store whose disk is full takes no commit, and only pruning frees it. */
const WHILE_FAILING_MS = 2000;
/** A clock that has stepped forward makes everything look older, so the step is ignored while it may yet be set right. */
const DISTRUST_STEP_MS = 24 * 3_600_000;

/** Removes what has passed its retention period, a little at a time. */
export class Retention {
  constructor(
    private readonly options: EngineOptions,
    private readonly commits: CommitLoop,
    private readonly feed: Feed,
    private readonly files: FileSweep,
    private readonly signal: AbortSignal,
  ) {}

  /** Resolves once the signal has fired. */
  async keepPruning(): Promise<void> {
    const { retentionMs, auditRetentionMs = Number.POSITIVE_INFINITY, clock, store } = this.options;
    const intervalMs = Math.max(200, Math.min(LONGEST_INTERVAL_MS, retentionMs / 2, auditRetentionMs / 2));
    let prunedAt = clock.monotonicMs();
    while (await sleep(clock, Math.min(intervalMs, WHILE_FAILING_MS), this.signal)) {
      const isDue = this.commits.failure ? store.exclusive : clock.monotonicMs() >= prunedAt + intervalMs - 1;
      if (!isDue) continue;
      await this.prune();
      prunedAt = clock.monotonicMs();
    }
  }

  /** Never rejects. */
  async prune(): Promise<void> {
    const { retentionMs, auditRetentionMs, logger } = this.options;
    try {
      const now = await this.now();
      for (const kind of ['idempotencyRecords', 'batches', 'runs'] as const)
        await this.remove({ kind, before: now - retentionMs });
      await this.remove({ kind: 'metadata', before: (this.feed.head.steadyAt ?? 0) - LONGEST_INTERVAL_MS });
      if (auditRetentionMs !== undefined) await this.pruneEvents(now - auditRetentionMs);
      // It also forgets the endpoints that no node has any more.
      else await this.commits.submit({ decide: firstUndelivered });
      await this.files.prune(now);
    } catch (error) {
      if (this.signal.aborted || this.commits.failure) return;
      logger.warn(`old data was not removed this time: ${messageOf(error)}`);
    }
  }

  private async now(): Promise<number> {
    const trusted = ({ clockSteppedAt }: Head, now: number, steady: number): number =>
      clockSteppedAt !== undefined && steady - clockSteppedAt < DISTRUST_STEP_MS ? Math.min(now, steady) : now;
    if (!this.commits.failure) return this.commits.submit({ decide: (tx) => trusted(tx.head, tx.now, tx.steady) });
    // An exclusive store has no commit lock, so this disturbs no transaction, and there is nothing to release.
    const { head, now } = await this.options.store.begin();
    return trusted(head, now, now + (head.clockOffset ?? 0));
  }

  private async pruneEvents(until: number): Promise<void> {
    // Moves the watchers of quiet tasks along the trail, so that pruning never overtakes them.
    this.feed.notifyAll();
    const before = await this.commits.submitDespiteFailure({ decide: firstUndelivered });
    const [last] = (await this.options.store.events({ until, before, newestFirst: true, limit: 1 })).entries;
    if (!last) return;
    const { sequence, hash } = last;
    await this.commits.submitDespiteFailure({
      decide(tx) {
        if (sequence <= tx.head.prunedEvent.sequence) return;
        tx.head.prunedEvent = { sequence, hash };
        tx.audit(SYSTEM, { action: 'audit.prune', detail: `${sequence}:${hash}` }, {});
      },
    });
    await this.remove({ kind: 'events', before: sequence + 1 });
  }

  private async remove(request: PruneRequest): Promise<void> {
    const { store, clock } = this.options;
    while (!this.signal.aborted && (await store.prune(request))) await sleep(clock, 5, this.signal);
  }
}
