import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import { monotonicMs } from '../../../model/clock.js';
import type { Commit } from '../../store.js';
import { copiedHead } from '../commit-lock.js';
import { JOURNAL, Journal } from '../journal.js';
import type { Collections } from '../schema.js';

const POLL_MS = 100;
const LOG_MS = 30_000;

interface Format1Head {
  readonly commit: number;
  readonly at: number;
  readonly nodes: readonly { readonly id: string; readonly expiresAt: number }[];
}

/**
 * Waits for a commit after which no live node of format 1 has a run executing. A node that is locked out cannot renew
 * its lease, and kills its runs. A run starts only by a commit, so none can start between this one and the lockout.
 *
 * Such a node keeps its lease in the head. It counts as dead once that has stayed the same for as long as it had left
 * at the time of the commit, measured here, so a step of MongoDB's clock during the wait does not matter.
 */
export async function awaitFormat1Nodes(
  collections: Collections,
  logger: Logger,
  signal?: AbortSignal,
): Promise<number> {
  const leases = new Map<string, { readonly expiresAt: number; readonly endsAt: number }>();
  for (let logAt = 0; ; await sleep(POLL_MS, undefined, { signal })) {
    const options = { projection: { format: 1, head: 1 }, readConcern: { level: 'majority' } } as const;
    const journal = await collections.journal.findOne(JOURNAL, options);
    const head: Format1Head = JSON.parse(journal?.head);
    // Another node has begun the migration.
    if (journal?.format !== 1) return head.commit;

    const now = monotonicMs();
    for (const { id, expiresAt } of head.nodes) {
      if (leases.get(id)?.expiresAt !== expiresAt) leases.set(id, { expiresAt, endsAt: now + expiresAt - head.at });
    }
    const nodes = (await busyNodes(collections, head.commit)).filter((id) => (leases.get(id)?.endsAt ?? 0) > now);
    if (nodes.length === 0) return head.commit;
    if (now < logAt) continue;
    logAt = now + LOG_MS;
    logger.warn(
      { nodes },
      'the upgrade waits until nodes of the earlier release have no run executing: let their runs end, or stop them',
    );
  }
}

/** The nodes that have a running run, in the collection or in a commit that may not be copied yet. */
async function busyNodes(collections: Collections, commit: number): Promise<string[]> {
  const isCopied = (await copiedHead(collections.journal).catch(() => undefined))?.commit === commit;
  const entry = isCopied ? undefined : await new Journal(collections).entry<Commit>(commit);
  const claimed = entry ? [...entry.newRuns, ...entry.changedRuns].filter(({ state }) => state === 'running') : [];
  const pipeline = [{ $match: { state: 'running' } }, { $group: { _id: '$node' } }];
  const stored = await collections.runs.aggregate<{ _id: string }>(pipeline, { hint: 'running' }).toArray();
  return [...new Set([...stored.map(({ _id }) => _id), ...claimed.flatMap(({ node }) => node ?? [])])];
}
