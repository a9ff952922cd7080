import { randomUUID } from 'node:crypto';
import type { Logger } from 'pino';
import type { Head } from '../../model/head.js';
import type { Commit, PruneRequest, Store, TransactionStart } from '../store.js';
import { CommitFeed } from './commit-feed.js';
import type { Connection } from './connection.js';
import { bounded, DEADLINE_MS } from './deadline.js';
import { Journal } from './journal.js';
import { prune } from './prune.js';
import { MongoReader } from './reader.js';
import { Turns } from './turns.js';
import { copyCommit } from './write.js';

/** Commit N+1 exists only if commit N is wholly copied, because `begin` returns no head that is not. */
export class MongoStore extends MongoReader implements Store {
  readonly exclusive = false;
  readonly description: string;
  readonly #journal: Journal;
  readonly #turns: Turns;
  readonly #feed: CommitFeed;
  /** The latest head known to be wholly copied. A failover may set the shared one back. */
  #copied: Head;
  #copying: { readonly number: number; readonly done: Promise<void> } | undefined;

  constructor(connection: Connection, copied: Head, logger: Logger) {
    super(connection);
    const me = randomUUID();
    this.description = connection.description;
    this.#copied = copied;
    this.#journal = new Journal(this.collections, me);
    this.#turns = new Turns(this.collections.journal, me);
    this.#feed = new CommitFeed(this.collections.journal, me, logger, copied.commit);
  }

  override async head(): Promise<Head> {
    this.#noteCopied(await super.head());
    return this.#copied;
  }

  async begin(): Promise<TransactionStart> {
    // When the turn is free, as it always is for a lone node, both answers come in one round trip.
    const early = bounded(this.#journal.head()).catch(() => undefined);
    const turn = await this.#turns.take();
    try {
      const head = await bounded(this.#catchUp(turn.waited ? undefined : early, turn.copied));
      const heldMs = Math.floor(this.#turns.heldMs);
      return { head, now: turn.at + heldMs, beganAt: turn.askedAt + heldMs };
    } catch (error) {
      this.release();
      throw error;
    }
  }

  async commit(commit: Commit): Promise<boolean> {
    let landed = false;
    try {
      landed = await this.#write(commit);
    } finally {
      if (!landed) {
        this.#turns.noteLoss();
        this.release();
      }
    }
    if (!landed) return false;
    this.#feed.noteOwn(commit.head.commit);
    // Awaited so that every node's `head` has the commit once its callers know of it. Failing that, the next turn's does.
    await bounded(this.#turns.give(commit.head), 1000).catch(() => {});
    return true;
  }

  release(): void {
    // A turn that cannot be given back expires.
    this.#turns.give().catch(() => {});
  }

  onForeignCommit(listener: () => void): void {
    this.#feed.listen(listener);
  }

  prune(request: PruneRequest): Promise<boolean> {
    return bounded(prune(this.collections, request));
  }

  override close(): Promise<void> {
    this.#feed.close();
    return super.close();
  }

  async #catchUp(early: Promise<Head | undefined> | undefined, announced: number): Promise<Head> {
    const known = Math.max(announced, this.#copied.commit);
    const read = await early;
    const head = read && read.commit >= known ? read : await this.#journal.head();
    if (head.commit < known) throw new Error('its journal has gone back. After a restore, start every node afresh');
    if (head.commit > announced) {
      if (head.commit > this.#copied.commit) await this.#copy(head, () => this.#journal.commit(head.commit));
      await this.#turns.announce(head);
    }
    this.#noteCopied(head);
    return head;
  }

  async #write(commit: Commit): Promise<boolean> {
    const records = commit.newRuns.length + commit.changedRuns.length + commit.events.length + commit.items.length;
    if (!(await bounded(this.#journal.append(commit)))) return false;
    // A busy server is given longer for a large copy, which is no sign of a dead link.
    await bounded(
      this.#copy(commit.head, async () => commit),
      DEADLINE_MS + Math.min(records, DEADLINE_MS),
    );
    return true;
  }

  /** Joins a copy that has outlived its caller's deadline, rather than start it again. */
  #copy(head: Head, load: () => Promise<Commit | undefined>): Promise<void> {
    if (this.#copying?.number === head.commit) return this.#copying.done;
    const done = load()
      .then((commit) => commit && copyCommit(this.collections, commit))
      .then(() => this.#noteCopied(head))
      .finally(() => {
        if (this.#copying?.done === done) this.#copying = undefined;
      });
    this.#copying = { number: head.commit, done };
    return done;
  }

  #noteCopied(head: Head): void {
    if (head.commit > this.#copied.commit) this.#copied = head;
  }
}
