import { setMaxListeners } from 'node:events';
import type { EndpointStatus } from '../../notify/contract.js';
import { sleep, waitAtMost } from '../clock.js';
import { Delivery, type DeliveryParts } from './delivery.js';
import { isLive, loadPositions, type Position, readPositions, statusesOf, writePositions } from './positions.js';

const ROUND_MS = 1000;
/** At shutdown, an attempt that is under way gets this long. If it is cut off, the next node repeats it. */
const LAST_ATTEMPT_MS = 2000;

/** Takes on those of this node's endpoints that no live node delivers to, and delivers to each of them apart. */
export class Notifier {
  /** As of the last round. Empty on a node that has no endpoints. */
  statuses: readonly EndpointStatus[] = [];
  private readonly deliveries = new Map<string, Promise<void>>();
  private readonly stopping = new AbortController();
  private readonly aborting = new AbortController();
  private rounds: Promise<void> | undefined;

  constructor(private readonly parts: DeliveryParts) {
    setMaxListeners(0, this.stopping.signal, this.aborting.signal);
  }

  /** An endpoint that the store does not know yet gets the events after `startedAfter`. Never rejects. */
  async start(startedAfter: number): Promise<void> {
    const { endpoints, clock } = this.parts.options;
    if (!endpoints?.length) return;
    // A round fails when the store is away, which a transaction finds out too, and says.
    const round = (): Promise<void> => this.round(startedAfter).catch(() => {});
    await round();
    this.rounds = (async () => {
      while (await sleep(clock, ROUND_MS, this.stopping.signal)) await round();
    })();
  }

  async read(): Promise<EndpointStatus[]> {
    return statusesOf(await readPositions(this.parts.options.store), this.parts.feed.head);
  }

  /** Stores the positions. The endpoints pass to another node once this one has left. */
  async stop(): Promise<void> {
    if (!this.rounds) return;
    const { clock } = this.parts.options;
    this.stopping.abort();
    const stopped = this.rounds.then(() => Promise.all(this.deliveries.values()));
    await waitAtMost(clock, LAST_ATTEMPT_MS, stopped);
    this.aborting.abort();
    await waitAtMost(clock, LAST_ATTEMPT_MS, stopped);
  }

  private async round(startedAfter: number): Promise<void> {
    const { options, commits, node } = this.parts;
    this.statuses = await this.read();
    const isFree = (name: string): boolean =>
      (this.statuses.find((status) => status.name === name)?.node ?? node) === node;
    const wanted = (options.endpoints ?? []).filter(({ name }) => !this.deliveries.has(name) && isFree(name));
    if (wanted.length === 0) return;

    const claimed = await commits.submit({
      async decide(tx) {
        const positions = await loadPositions(tx);
        const after = Math.max(startedAfter, tx.head.prunedEvent.sequence);
        for (const { name } of wanted) {
          const known = positions.get(name);
          if (known?.node !== node && isLive(tx.head, known?.node)) continue;
          const position: Omit<Position, 'node'> = known ?? { after, retries: [], delivered: 0, failedAttempts: 0 };
          positions.set(name, { ...position, node, unservedSince: undefined });
        }
        writePositions(tx, positions);
        return positions;
      },
    });
    this.statuses = statusesOf(claimed, this.parts.feed.head);
    for (const endpoint of wanted) {
      const position = claimed.get(endpoint.name);
      if (position?.node !== node) continue;
      const running = new Delivery(this.parts, endpoint, position).run(this.stopping.signal, this.aborting.signal);
      this.deliveries.set(
        endpoint.name,
        running.finally(() => this.deliveries.delete(endpoint.name)),
      );
    }
  }
}
