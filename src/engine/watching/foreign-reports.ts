import { sleep } from '../clock.js';
import type { EngineOptions } from '../options.js';
import type { Feed } from './feed.js';

const POLL_MS = 50;

/** Tells the feed of the log lines and progress that other nodes report, while anyone here watches. */
export async function followReports(
  { store, clock }: EngineOptions,
  node: string,
  feed: Feed,
  signal: AbortSignal,
): Promise<void> {
  let seen = new Map<string, number>();
  const readOnce = async (): Promise<void> => {
    const others = (await store.heartbeats()).filter((heartbeat) => heartbeat.node !== node);
    const changed = others.filter((other) => other.reported > (seen.get(other.node) ?? 0));
    const statuses = await Promise.all(changed.map((other) => store.statusesOf(other.node, seen.get(other.node) ?? 0)));
    seen = new Map(others.map((other) => [other.node, other.reported]));
    feed.reported(statuses.flat());
  };
  while (await sleep(clock, POLL_MS, signal)) {
    // A failed read is made again in the next round, and a transaction tells watchers of an outage.
    if (feed.reportWatchers > 0 && feed.head.nodes.length > 1) await readOnce().catch(() => {});
  }
}
