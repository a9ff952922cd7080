/**
 * On a shared store, a node keeps its runs by sending heartbeats. No time of day is involved, so no clock's step can end a
 * lease or stretch it.
 *
 * Each heartbeat that the store confirms lets the node's runners live for one lease, counted from just before it was
 * sent and less a margin. The other nodes count from just after they first saw it. So by the time that one of them has
 * seen a whole lease pass with no new heartbeat, the runners have killed themselves, and their runs can start elsewhere.
 */
import type { Heartbeat } from '../../model/reports.js';
import { sleep } from '../clock.js';
import type { EngineOptions } from '../options.js';

const LONGEST_INTERVAL_MS = 1000;
const RETRY_MS = 200;

export class Lease {
  /** The shortest lease that any run of this node may have. */
  shortestMs: number;
  private beat = 0;
  private renewedAt = Number.NEGATIVE_INFINITY;
  /** Until then, no other node counts as silent. */
  private patientUntil = 0;
  private readonly others = new Map<string, { readonly beat: number; readonly since: number; seenAt: number }>();

  constructor(
    private readonly options: EngineOptions,
    private readonly node: string,
    private readonly members: () => readonly string[],
  ) {
    this.shortestMs = options.leaseMs;
  }

  /** Whether a run with this lease could start now, and not be killed at once. */
  covers(leaseMs = this.options.leaseMs): boolean {
    return this.options.store.exclusive || this.options.clock.monotonicMs() < this.renewedAt + leaseMs * 0.75;
  }

  /** For how long a node had sent no heartbeat when this one last looked. */
  silenceOf(node: string): number {
    const { store, clock } = this.options;
    if (store.exclusive) return Number.POSITIVE_INFINITY;
    const other = this.others.get(node);
    return other && this.covers() && clock.monotonicMs() >= this.patientUntil ? other.seenAt - other.since : 0;
  }

  async renew(): Promise<void> {
    const { store, clock, runners, leaseMs } = this.options;
    const sentAt = clock.monotonicMs();
    await store.heartbeat(this.node, ++this.beat);
    // What cut this node off may have cut off the others too. They get time to return and store their outcomes.
    if (this.beat > 1 && clock.monotonicMs() - this.renewedAt > leaseMs / 2) {
      this.patientUntil = clock.monotonicMs() + leaseMs / 2;
    }
    this.renewedAt = sentAt;
    runners.renewLease(sentAt, leaseMs);
  }

  async observeOthers(): Promise<Heartbeat[]> {
    const { store, clock } = this.options;
    const askedAt = clock.monotonicMs();
    const heartbeats = await store.heartbeats();
    const beats = new Map(heartbeats.map(({ node, beat }) => [node, beat]));
    const nodes = new Set([...this.members(), ...beats.keys()]);
    for (const node of this.others.keys()) if (!nodes.has(node)) this.others.delete(node);
    for (const node of nodes) {
      const beat = beats.get(node) ?? 0;
      const known = this.others.get(node);
      const now = clock.monotonicMs();
      if (known && beat <= known.beat) known.seenAt = Math.max(known.seenAt, askedAt);
      else this.others.set(node, { beat, since: now, seenAt: now });
    }
    return heartbeats;
  }

  /** Sends heartbeats and looks at the others' until the signal fires. `onRound` is told whether the lease had lapsed. */
  async keep(signal: AbortSignal, onRound: (needsTransaction: boolean) => void): Promise<void> {
    const { clock } = this.options;
    for (let waitMs = 0; await sleep(clock, waitMs, signal); ) {
      const hadLapsed = !this.covers(this.shortestMs);
      waitMs = Math.min(this.shortestMs / 10, LONGEST_INTERVAL_MS);
      try {
        await this.renew();
        await this.observeOthers();
        onRound(hadLapsed);
      } catch {
        // A transaction finds out whether the store is away, and says so.
        onRound(true);
        waitMs = Math.min(waitMs, RETRY_MS);
      }
    }
  }
}
