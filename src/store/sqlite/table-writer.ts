import type { NodeReport } from '../../model/reports.js';
import type { PruneRequest } from '../store.js';
import type { Connection } from './connection.js';
import { measureRoom } from './disk-space.js';
import { prune } from './prune.js';
import { forgetNode, writeHeartbeat, writeReport } from './reports.js';
import type { FlushRows } from './rows.js';
import { writeFlush } from './write-flush.js';

/** A long log lets a page that many flushes change be copied to the database once. */
const LOG_BYTES = 32 * 1024 * 1024;
const PAGE_BYTES = 4096;

/** Every change to the tables of an open store. Each blocks the thread that calls it. */
export class TableWriter {
  readonly #connection: Connection;
  #room = 0;

  constructor(connection: Connection) {
    this.#connection = connection;
    connection.db.exec(`
      PRAGMA temp_store = MEMORY;
      PRAGMA wal_autocheckpoint = 0;
      PRAGMA journal_size_limit = ${2 * LOG_BYTES};
    `);
  }

  /** It is durable on return, since the journal then reuses its commits' places. Returns the room that is left. */
  flush(rows: FlushRows): number {
    this.#write('FULL', () => writeFlush(this.#connection, rows));
    return this.room();
  }

  room(): number {
    this.#room = measureRoom(this.#connection);
    return this.#room;
  }

  prune(request: PruneRequest): boolean {
    return this.#write('NORMAL', () => prune(this.#connection, request));
  }

  report(report: NodeReport): void {
    // Log lines must not use up the reserve either.
    if (this.room() <= 0) throw new Error('its disk is full');
    this.#write('NORMAL', () => writeReport(this.#connection, report));
  }

  heartbeat(node: string, beat: number): void {
    this.#write('NORMAL', () => writeHeartbeat(this.#connection, node, beat));
  }

  forgetNode(node: string): void {
    this.#write('NORMAL', () => forgetNode(this.#connection, node));
  }

  close(): void {
    this.#connection.db.close();
  }

  /** What is written as `NORMAL` survives the death of the process, and reaches the disk with the next flush. */
  #write<T>(synchronous: 'FULL' | 'NORMAL', work: () => T): T {
    // This pragma acts when it is prepared, so its statement cannot be kept.
    this.#connection.db.exec(`PRAGMA synchronous = ${synchronous}`);
    // On a disk that is filling up, the log stays short and leaves the space to the tables.
    let logLimit = Math.min(LOG_BYTES, this.#room / 4);
    try {
      return this.#connection.transaction('IMMEDIATE', work);
    } catch (error) {
      // A log that cannot grow may still be emptied into the database and used again.
      logLimit = 0;
      throw error;
    } finally {
      this.#checkpointBeyond(logLimit);
    }
  }

  #checkpointBeyond(bytes: number): void {
    try {
      const [, pages = 0] = this.#connection.get<number[]>('PRAGMA wal_checkpoint(NOOP)') ?? [];
      if (pages * PAGE_BYTES >= bytes) this.#connection.get('PRAGMA wal_checkpoint(PASSIVE)');
    } catch {
      // The log keeps everything, and the next write tries again.
    }
  }
}
