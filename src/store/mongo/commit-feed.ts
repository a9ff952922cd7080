import { setTimeout as sleep } from 'node:timers/promises';
import { type Collection, MongoServerError } from 'mongodb';
import type { Logger } from 'pino';
import { messageOf } from '../../model/errors.js';
import { bounded } from './deadline.js';
import type { Stored } from './schema.js';
import { copiedHead } from './turns.js';

const POLL_MS = 50;
const SLOW_POLL_MS = 1000;
/** The stream reports a commit before it is copied, so the head is polled closely until it shows. */
const CHASE_MS = 3;
const RESTART_MS = 2000;
const NO_CHANGE_STREAMS = 40573;

/** Tells listeners when the copied head has moved by another node's commit. */
export class CommitFeed {
  readonly #listeners: (() => void)[] = [];
  readonly #closed = new AbortController();
  #streaming = false;
  /** Every commit up to this one is this node's own, or has been reported. */
  #seen: number;
  #expected = { commit: 0, since: 0 };
  #wake = (): void => {};

  constructor(
    private readonly journal: Collection<Stored>,
    private readonly me: string,
    private readonly logger: Logger,
    openedAt: number,
  ) {
    this.#seen = openedAt;
  }

  listen(listener: () => void): void {
    if (this.#listeners.push(listener) > 1) return;
    void this.#poll();
    void this.#follow();
  }

  noteOwn(commit: number): void {
    if (this.#seen === commit - 1) this.#seen = commit;
  }

  /** The stream ends with the client. */
  close(): void {
    this.#closed.abort();
    this.#wake();
  }

  async #poll(): Promise<void> {
    const { signal } = this.#closed;
    while (!signal.aborted) {
      const head = await bounded(copiedHead(this.journal)).catch(() => undefined);
      if (signal.aborted) return;
      if (head && head.commit > this.#seen) {
        this.#seen = head.commit;
        for (const listener of this.#listeners) listener();
      }
      await new Promise<void>((resolve) => {
        const timer = setTimeout(resolve, this.#pauseMs());
        this.#wake = () => resolve(clearTimeout(timer));
      });
    }
  }

  #pauseMs(): number {
    if (this.#expected.commit <= this.#seen) return this.#streaming ? SLOW_POLL_MS : POLL_MS;
    return Math.min(CHASE_MS + (performance.now() - this.#expected.since) / 4, POLL_MS);
  }

  /** A new stream needs no resume token: polling covers the gap. */
  async #follow(): Promise<void> {
    const { signal } = this.#closed;
    while (!signal.aborted) {
      try {
        await this.#stream();
      } catch (error) {
        if (signal.aborted || (error instanceof MongoServerError && error.code === NO_CHANGE_STREAMS)) return;
        if (this.#streaming)
          this.logger.warn({ reason: messageOf(error) }, 'change stream lost; polling until it is back');
      }
      this.#streaming = false;
      this.#wake();
      await sleep(RESTART_MS, undefined, { signal }).catch(() => {});
    }
  }

  async #stream(): Promise<void> {
    const written = 'updateDescription.updatedFields';
    const stream = this.journal.watch<Stored, { _id: unknown; number: number }>(
      [
        { $match: { 'documentKey._id': 'taskwarden', [`${written}.token`]: { $not: new RegExp(`^${this.me}/`) } } },
        { $project: { number: `$${written}.number` } },
      ],
      { maxAwaitTimeMS: 1000, readConcern: { level: 'majority' } },
    );
    try {
      while (!stream.closed && !this.#closed.signal.aborted) {
        const change = await bounded(stream.tryNext());
        if (!this.#streaming) this.logger.debug('following the change stream');
        this.#streaming = true;
        if (!change?.number) continue;
        this.#expected = { commit: change.number, since: performance.now() };
        this.#wake();
      }
    } catch (error) {
      throw (error as Error).cause ?? error;
    } finally {
      stream.close().catch(() => {});
    }
  }
}
