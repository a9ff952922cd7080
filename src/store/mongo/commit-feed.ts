import { setTimeout as sleep } from 'node:timers/promises';
import { MongoServerError } from 'mongodb';
import type { Logger } from 'pino';
import { monotonicMs } from '../../model/clock.js';
import { messageOf } from '../../model/errors.js';
import type { Head } from '../../model/head.js';
import { copiedHead } from './commit-lock.js';
import type { Connection } from './connection.js';

const POLL_MS = 50;
/** The pace while no caller waits for news. Other nodes' commits then only bring this node work or stop its runs. */
const SLOW_POLL_MS = 250;
/** The store counts as quiet after this long without a commit. */
const QUIET_MS = 1000;
const REOPEN_MS = 2000;
const NO_CHANGE_STREAMS = 40573;

const COMMITS = [
  {
    $match: {
      $or: ['number', 'copied'].map((field) => ({ [`updateDescription.updatedFields.${field}`]: { $gt: 0 } })),
    },
  },
  { $project: { _id: 1 } },
];

interface Listener {
  notify(head: Head): void;
  isAwaited(): boolean;
}

/**
 * Tells listeners when the copied head has moved by another node's commit.
 *
 * While commits follow each other, it polls at a fixed pace. Its cost then does not grow with their number, whereas an
 * open change stream makes the server, and this node, work at every write and so slows the node that is committing.
 * Once the store is quiet it waits on a change stream, where the server has them, until the next commit.
 */
export class CommitFeed {
  readonly #listeners: Listener[] = [];
  readonly #closed = new AbortController();
  /** Every commit up to this one is this node's own, or has been reported. */
  #seen: number;
  /** The time before which no change stream is opened. */
  #pollUntil = 0;
  #hasStreams = true;
  #streaming = false;

  constructor(
    private readonly connection: Connection,
    private readonly logger: Logger,
    openedAt: number,
  ) {
    this.#seen = openedAt;
  }

  listen(listener: Listener): void {
    if (this.#listeners.push(listener) === 1) void this.#follow();
  }

  noteOwn(commit: number): void {
    this.#pollUntil = monotonicMs() + QUIET_MS;
    if (this.#seen === commit - 1) this.#seen = commit;
  }

  /** The stream ends with the client. */
  close(): void {
    this.#closed.abort();
  }

  async #follow(): Promise<void> {
    const { signal } = this.#closed;
    for (let dueAt = 0; !signal.aborted; ) {
      if (monotonicMs() >= dueAt || this.#listeners.some((listener) => listener.isAwaited())) {
        dueAt = monotonicMs() + SLOW_POLL_MS;
        await this.#poll();
      }
      if (this.#hasStreams && monotonicMs() >= this.#pollUntil) {
        await this.#awaitCommit();
        dueAt = 0;
      }
      // After the stream's news, this gives the writer time to copy its commit.
      await sleep(POLL_MS, undefined, { signal }).catch(() => {});
    }
  }

  async #poll(): Promise<void> {
    const { connection } = this;
    const head = await connection.bounded(copiedHead(connection.collections.journal)).catch(() => undefined);
    if (!head || head.commit <= this.#seen || this.#closed.signal.aborted) return;
    this.#seen = head.commit;
    this.#pollUntil = monotonicMs() + QUIET_MS;
    for (const listener of this.#listeners) listener.notify(head);
  }

  /** A stream needs no resume token: a poll once it is open covers the gap before it. */
  async #awaitCommit(): Promise<void> {
    const { connection } = this;
    const { signal } = this.#closed;
    if (signal.aborted) return;
    const maxAwaitTimeMS = Math.min(QUIET_MS, Math.ceil(connection.target.deadlineMs / 3));
    const stream = connection.collections.journal.watch(COMMITS, {
      maxAwaitTimeMS,
      readConcern: { level: 'majority' },
    });
    stream.once('resumeTokenChanged', () => void this.#poll());
    try {
      while (!signal.aborted && monotonicMs() >= this.#pollUntil) {
        if (await connection.bounded(stream.tryNext())) this.#pollUntil = monotonicMs() + QUIET_MS;
        else await this.#poll();
        if (!this.#streaming) this.logger.debug('following the change stream');
        this.#streaming = true;
      }
    } catch (error) {
      const cause = (error as Error).cause ?? error;
      if (cause instanceof MongoServerError && cause.code === NO_CHANGE_STREAMS) this.#hasStreams = false;
      if (this.#streaming && !signal.aborted) {
        this.logger.warn({ reason: messageOf(cause) }, 'change stream lost; polling until it is back');
      }
      this.#streaming = false;
      this.#pollUntil = monotonicMs() + REOPEN_MS;
    } finally {
      stream.close().catch(() => {});
    }
  }
}
