import { setTimeout as sleep } from 'node:timers/promises';
import type { RemoteJWKSet } from 'jose';

/** Callers without a valid token can make a node fetch an issuer's keys this often, and no more. */
const REFETCH_EVERY_MS = 1000;

/**
 * Paces the fetches that tokens with an unknown key ask for. The issuer may have rotated its keys at any moment since the
 * last fetch, so such a token is refused only by a fetch that began after it came. Tokens that come together share one.
 */
export class KeyRefetcher {
  private next?: Promise<void>;
  private fetchedAt = Number.NEGATIVE_INFINITY;

  constructor(private readonly keys: RemoteJWKSet) {}

  refetch(): Promise<void> {
    this.next ??= this.fetchWhenDue();
    return this.next;
  }

  private async fetchWhenDue(): Promise<void> {
    await sleep(Math.max(0, this.fetchedAt + REFETCH_EVERY_MS - performance.now()));
    // The library would hand out a fetch that is under way, which may have begun too early.
    if (this.keys.reloading) await this.keys.reload().catch(() => {});
    this.next = undefined;
    this.fetchedAt = performance.now();
    await this.keys.reload();
  }
}
