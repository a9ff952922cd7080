import type { Database } from 'better-sqlite3';
import { monotonicMs } from '../../model/clock.js';
import type { Head } from '../../model/head.js';
import type { NodeReport } from '../../model/reports.js';
import { unavailable } from '../failures.js';
import type { Commit, PruneRequest, Store, TransactionStart } from '../store.js';
import { Connection } from './connection.js';
import { SqliteReader } from './reader.js';
import { type CommitRows, commitRows } from './rows.js';
import type { Staged } from './staged.js';
import { CommitWriter } from './write.js';
import { Writer } from './writer.js';

/** Up to this size, and on a disk this quick, a commit takes less time than two hand-overs between threads add. */
const SMALL = { values: 200, characters: 32 * 1024, ms: 3 };

export class SqliteStore extends SqliteReader implements Store {
  readonly exclusive = true;
  readonly #writer: Writer;
  /** Writes on this thread. */
  readonly #direct: CommitWriter;
  #diskIsQuick = false;
  #staged: Staged | undefined;
  /** Absent until it is read, and again after a commit that failed, since that one may have landed. */
  #head: Head | undefined;

  constructor(
    readonly description: string,
    private readonly lock: Database,
  ) {
    const connection = new Connection(description, 'write');
    super(connection);
    this.#direct = new CommitWriter(connection);
    this.#writer = new Writer(description);
  }

  override async head(): Promise<Head> {
    this.#head ??= await super.head();
    return this.#head;
  }

  async begin(): Promise<TransactionStart> {
    return { head: this.#head ?? (await this.head()), beganAt: monotonicMs(), now: Date.now() };
  }

  async commit(commit: Commit): Promise<boolean> {
    let landed = false;
    try {
      const staged = this.#staged;
      const rows = commitRows(commit, staged?.restOf(commit) ?? commit, staged?.count ?? 0);
      this.#staged = undefined;
      landed = await (isSmall(rows) ? this.#writeSmall(rows) : this.#writer.send(['commit', rows]));
      return landed;
    } finally {
      this.release();
      this.#head = landed ? commit.head : undefined;
    }
  }

  release(): void {
    if (!this.#staged) return;
    this.#staged = undefined;
    // Until the writer has heard this, it holds the lock.
    this.#diskIsQuick = false;
    this.#writer.tell(['drop']);
  }

  onForeignCommit(): void {}

  prune(request: PruneRequest): Promise<boolean> {
    return this.#writer.send(['prune', request]);
  }

  async report(report: NodeReport): Promise<void> {
    await this.#writer.send(['report', report]);
  }

  async heartbeat(node: string, beat: number): Promise<void> {
    await this.#writer.send(['heartbeat', node, beat]);
  }

  async forgetNode(node: string): Promise<void> {
    await this.#writer.send(['forgetNode', node]);
  }

  /** The writer closes last of the connections, so that it folds the log into the database and removes it. */
  override async close(): Promise<void> {
    this.#head = undefined;
    await super.close();
    await this.#writer.close();
    this.lock.close();
  }

  /** After a slow commit or a failure the next goes to the writer, which also makes the checkpoints. */
  async #writeSmall(rows: CommitRows): Promise<boolean> {
    const mayBlock = this.#diskIsQuick && this.#writer.idle;
    const began = monotonicMs();
    this.#diskIsQuick = false;
    const landed = (mayBlock ? this.#writeHere(rows) : undefined) ?? (await this.#writer.send(['commit', rows]));
    this.#diskIsQuick = monotonicMs() - began < SMALL.ms;
    return landed;
  }

  #writeHere(rows: CommitRows): boolean | undefined {
    try {
      return this.#direct.checkpointDue ? undefined : this.#direct.commit(rows);
    } catch (error) {
      throw unavailable(error);
    }
  }
}

function isSmall({ stages, tables }: CommitRows): boolean {
  if (stages > 0) return false;
  let values = 0;
  let characters = 0;
  for (const table of Object.values(tables)) {
    values += table.length;
    if (values > SMALL.values) return false;
    for (const value of table) if (typeof value === 'string') characters += value.length;
  }
  return characters <= SMALL.characters;
}
