import { monotonicMs } from '../../model/clock.js';
import { unavailable } from '../failures.js';
import type { Commit } from '../store.js';
import type { Journal } from './journal.js';
import type { JournalEntry } from './journal-entry.js';
import { Memtable } from './memtable.js';
import { RecentCommits } from './recent-commits.js';
import { flushRows } from './rows.js';
import type { TableWriter } from './table-writer.js';
import type { Caller } from './thread.js';

/** A flush begins when no commit has come for one tick, or the oldest commit has waited this long, or they weigh this much. */
const TICK_MS = 10;
const MAX_AGE_MS = 100;
const FLUSH_WEIGHT = 4 * 1024 * 1024;
/** Beyond this, commits wait for the tables, which bounds the memtables and the journal. */
const MAX_WEIGHT = 16 * 1024 * 1024;
const RETRY_MS = 1000;
/** A commit takes disk space in the journal, in SQLite's log, and in the tables and their indexes. */
const DISK_BYTES_PER_BYTE = 4;

/** Holds the commits that the tables lack, and decides when they are written there and when new ones must wait. */
export class Flusher {
  /** Oldest first. Commits join the last, and the one before it is being flushed. The array is replaced, never changed. */
  #memtables: readonly Memtable[];
  #open: Memtable;
  #running: Promise<void> | undefined;
  #failed = false;
  #timer: NodeJS.Timeout | undefined;
  #stopped = false;
  /** The bytes that the store may still take on its disk, as the last flush measured them. */
  #room = 0;

  constructor(
    replayed: Memtable,
    private readonly writer: Caller<TableWriter>,
    private readonly journal: Journal,
  ) {
    this.#open = replayed;
    this.#memtables = [replayed];
    if (replayed.head) this.#schedule(0);
  }

  recent(): RecentCommits {
    return new RecentCommits(this.#memtables);
  }

  /** Whether a commit of this size may be written without `makeRoom`. */
  hasRoom(bytes: number): boolean {
    let weight = 0;
    let needed = bytes;
    for (const memtable of this.#memtables) {
      weight += memtable.bytes + memtable.extraWeight;
      needed += memtable.bytes;
    }
    return !this.#failed && weight < MAX_WEIGHT && needed * DISK_BYTES_PER_BYTE <= this.#room;
  }

  /** Rejects if the tables cannot be written or the disk is full, so that only what can reach the tables is acknowledged. */
  async makeRoom(bytes: number, mayUseReserve: boolean): Promise<void> {
    await this.#running?.catch(() => {});
    if (this.hasRoom(bytes)) return;
    await this.flush();
    if (!this.hasRoom(bytes)) this.#room = await this.writer('room');
    if (this.hasRoom(bytes) || mayUseReserve) return;
    throw unavailable('its disk is full: make room, or shorten --retention or --audit-retention');
  }

  add(commit: Commit, entry: JournalEntry, bytes: number): void {
    this.#open.add(commit, entry, bytes);
    this.#flushIfDue();
  }

  /** Resolves once the tables hold every commit that was added before the call. */
  async flush(): Promise<void> {
    for (const memtable of this.#memtables.filter(({ head }) => head)) {
      while (this.#memtables.includes(memtable)) {
        this.#running ??= this.#flushOldest().finally(() => {
          this.#running = undefined;
          this.#flushIfDue();
        });
        await this.#running;
      }
    }
  }

  /** After this, only `flush` starts a flush. */
  stop(): void {
    this.#stopped = true;
    clearTimeout(this.#timer);
  }

  async #flushOldest(): Promise<void> {
    const [oldest = this.#open] = this.#memtables;
    if (oldest === this.#open) {
      clearTimeout(this.#timer);
      this.#timer = undefined;
      this.#open = new Memtable();
      this.#memtables = [oldest, this.#open];
    }
    try {
      const rows = flushRows(oldest);
      this.#room = await this.writer('flush', rows);
      this.#memtables = [this.#open];
      this.#failed = false;
      this.journal.release(rows.commit);
    } catch (error) {
      this.#failed = true;
      throw error;
    }
  }

  #flushIfDue(): void {
    if (this.#failed) this.#schedule(RETRY_MS);
    else if (this.#open.bytes + this.#open.extraWeight >= FLUSH_WEIGHT && !this.#running) this.#flushBehind();
    else if (this.#open.head) this.#schedule(TICK_MS);
  }

  #schedule(delayMs: number, since = monotonicMs()): void {
    if (this.#timer || this.#stopped) return;
    const { head } = this.#open;
    this.#timer = setTimeout(() => {
      this.#timer = undefined;
      if (this.#open.head !== head && monotonicMs() - since < MAX_AGE_MS) this.#schedule(TICK_MS, since);
      else this.#flushBehind();
    }, delayMs);
  }

  /** The journal keeps the commits of a flush that fails, and the next commit reports the cause. */
  #flushBehind(): void {
    if (!this.#stopped) this.flush().catch(() => {});
  }
}
