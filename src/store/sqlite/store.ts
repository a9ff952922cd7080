import type { Database } from 'better-sqlite3';
import { monotonicMs } from '../../model/clock.js';
import type { Head } from '../../model/head.js';
import type { Commit, PruneRequest, Store, TurnStart } from '../store.js';
import { Connection } from './connection.js';
import { SqliteReader } from './reader.js';
import { rowsOf } from './rows.js';
import { Writer } from './writer.js';

export class SqliteStore extends SqliteReader implements Store {
  readonly exclusive = true;
  readonly #writer: Writer;
  /** Absent until it is read, and again after a commit that failed, since that one may have landed. */
  #head: Head | undefined;

  constructor(
    readonly description: string,
    private readonly lock: Database,
  ) {
    super(new Connection(description, 'read'));
    this.#writer = new Writer(description);
  }

  override async head(): Promise<Head> {
    this.#head ??= await super.head();
    return this.#head;
  }

  async begin(): Promise<TurnStart> {
    return { head: this.#head ?? (await this.head()), beganAt: monotonicMs(), now: Date.now() };
  }

  async commit(commit: Commit): Promise<boolean> {
    let landed = false;
    try {
      landed = await this.#writer.send(rowsOf(commit));
      return landed;
    } finally {
      this.#head = landed ? commit.head : undefined;
    }
  }

  release(): void {}

  onForeignCommit(): void {}

  prune(request: PruneRequest): Promise<boolean> {
    return this.#writer.send(request);
  }

  /** The writer closes last of the connections, so that it folds the log into the database and removes it. */
  override async close(): Promise<void> {
    this.#head = undefined;
    await super.close();
    await this.#writer.close();
    this.lock.close();
  }
}
