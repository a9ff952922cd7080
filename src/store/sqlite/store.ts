/**
 * A commit is durable once it is in the journal, which costs one small write. It then waits in a memtable, and a flush
 * writes the last tenth of a second's commits to the tables in one transaction, with one row for a run however often it
 * changed. Reads merge the tables with the memtables. After a crash, the journal refills the memtable.
 *
 * Nothing here touches the disk on the node's own thread: the journal is written by Node's thread pool, and the tables
 * are read by one thread and written by another. Reports bypass the journal and go straight to the tables.
 */
import type { Database } from 'better-sqlite3';
import { monotonicMs } from '../../model/clock.js';
import type { Head } from '../../model/head.js';
import type { NodeReport } from '../../model/reports.js';
import { unavailable } from '../failures.js';
import type { FileContents } from '../files.js';
import type { Commit, PruneRequest, Store, TransactionStart } from '../store.js';
import { checkCommit } from './check-commit.js';
import { withDeadline } from './deadline.js';
import { SqliteFiles } from './files.js';
import { Flusher } from './flusher.js';
import type { Journal } from './journal.js';
import { encodeEntry, toEntry } from './journal-entry.js';
import { frameSpace } from './journal-frames.js';
import type { Memtable } from './memtable.js';
import { isLarge } from './payloads.js';
import { MergingReader } from './reader.js';
import type { RecentCommits } from './recent-commits.js';
import type { TableReader } from './table-reader.js';
import type { TableWriter } from './table-writer.js';
import { DatabaseThread } from './thread.js';

const NO_IDS: ReadonlySet<string> = new Set();

/** A store as `openStore` found it. */
export interface OpenedFiles {
  readonly path: string;
  readonly lock: Database;
  readonly journal: Journal;
  /** The commits that only the journal holds. */
  readonly replayed: Memtable;
  readonly head: Head;
  /** That of the last stored event, or 0. */
  readonly lastSequence: number;
}

export class SqliteStore extends MergingReader implements Store {
  readonly exclusive = true;
  readonly description: string;
  readonly files: FileContents;
  protected readonly seesEveryCommit = true;
  readonly #lock: Database;
  readonly #journal: Journal;
  readonly #reader: DatabaseThread<TableReader>;
  readonly #writer: DatabaseThread<TableWriter>;
  readonly #flusher: Flusher;
  #head: Head;
  #lastSequence: number;
  /** The commit that is being written. It may outlast its deadline, and then land after its caller was told otherwise. */
  #writing: Promise<boolean> | undefined;
  #closing: Promise<void> | undefined;

  constructor({ path, lock, journal, replayed, head, lastSequence }: OpenedFiles) {
    const reader = new DatabaseThread<TableReader>(new URL('./reader-thread.js', import.meta.url), path);
    super(reader.call);
    this.description = path;
    this.#lock = lock;
    this.#journal = journal;
    this.#reader = reader;
    this.#writer = new DatabaseThread(new URL('./writer-thread.js', import.meta.url), path);
    this.#flusher = new Flusher(replayed, this.#writer.call, journal);
    this.files = new SqliteFiles(reader.call, this.#writer.call);
    this.#head = head;
    this.#lastSequence = lastSequence;
  }

  async head(): Promise<Head> {
    this.#checkOpen();
    return this.#head;
  }

  async begin(): Promise<TransactionStart> {
    while (this.#writing) await this.#writeEnded();
    this.#checkOpen();
    return { head: this.#head, beganAt: monotonicMs(), now: Date.now() };
  }

  async commit(commit: Commit): Promise<boolean> {
    while (this.#writing) await this.#writeEnded();
    this.#checkOpen();
    this.#writing = this.#write(commit).finally(() => {
      this.#writing = undefined;
    });
    return withDeadline(this.#writing);
  }

  release(): void {}

  onForeignCommit(): void {}

  async prune(request: PruneRequest): Promise<boolean> {
    // If the tables have no room for the flush, pruning is what makes it.
    await this.#flusher.flush().catch(() => {});
    return this.#writer.call('prune', request);
  }

  report(report: NodeReport): Promise<void> {
    return this.#writer.call('report', report);
  }

  heartbeat(node: string, beat: number): Promise<void> {
    return this.#writer.call('heartbeat', node, beat);
  }

  forgetNode(node: string): Promise<void> {
    return this.#writer.call('forgetNode', node);
  }

  /** If it rejects, the journal stays, and the next node to start completes the tables from it. */
  close(): Promise<void> {
    this.#closing ??= this.#close();
    return this.#closing;
  }

  protected recent(): RecentCommits {
    this.#checkOpen();
    return this.#flusher.recent();
  }

  async #write(commit: Commit): Promise<boolean> {
    const previous = this.#head;
    if (commit.head.commit !== previous.commit + 1) return false;
    checkCommit(commit, this.#lastSequence);
    const withResults = commit.changedRuns.filter(({ result }) => isLarge(result)).map(({ id }) => id);
    const entry = toEntry(commit, withResults.length === 0 ? NO_IDS : await this.#storedResults(withResults));
    const text = encodeEntry(entry);
    const size = frameSpace(text.length);
    if (!this.#flusher.hasRoom(size)) await this.#flusher.makeRoom(size, makesRoom(commit, previous));

    this.#flusher.add(commit, entry, await this.#journal.append(previous, text));
    this.#head = commit.head;
    this.#lastSequence = commit.events.at(-1)?.sequence ?? this.#lastSequence;
    return true;
  }

  /** Those of the runs that had their result before this commit. */
  async #storedResults(ids: readonly string[]): Promise<Set<string>> {
    const recent = this.#flusher.recent();
    const older = ids.filter((id) => !recent.has('runs', id));
    const inTables = older.length === 0 ? [] : await this.tables('runsWithResultApart', older);
    return new Set(inTables.concat(ids.filter((id) => isLarge(recent.get('runs', id)?.result))));
  }

  #writeEnded(): Promise<unknown> {
    return withDeadline(Promise.allSettled([this.#writing]));
  }

  #checkOpen(): void {
    if (this.#closing) throw unavailable('it is closed');
  }

  async #close(): Promise<void> {
    this.#flusher.stop();
    const flushing = this.#writeEnded().then(() => this.#flusher.flush());
    await Promise.allSettled([flushing, this.#reader.close()]);
    // The writer closes last of the connections, so that it folds SQLite's log into the database and removes it.
    await Promise.all([this.#writer.close(), withDeadline(this.#journal.close())]);
    // While a write may still be under way, the lock stays until the process ends.
    this.#lock.close();
    await flushing;
  }
}

/** Events and files can be pruned only after a commit has said so, and that commit must not wait for the room that it makes. */
function makesRoom({ head, metadata = [], chunks }: Commit, previous: Head): boolean {
  if (head.prunedEvent.sequence > previous.prunedEvent.sequence) return true;
  return chunks.length === 0 && metadata.some(({ value }) => value === undefined);
}
