import { ServiceError } from '../../model/errors.js';
import type { NodeReport } from '../../model/reports.js';
import type { UnconfirmedContent } from '../files.js';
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
/** A file is refused while commits still have this much, so that it cannot take the node down with it. */
const ROOM_FOR_COMMITS = 1024 * 1024;
const CHUNKS_PER_REMOVAL = 16;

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

  createContent({ id, node }: UnconfirmedContent): void {
    this.#write('NORMAL', () =>
      this.#connection.run('INSERT OR IGNORE INTO file_contents (id, node) VALUES (?, ?)', id, node),
    );
  }

  writeChunk(id: string, index: number, data: Uint8Array): void {
    if (this.room() < 2 * data.length + ROOM_FOR_COMMITS) {
      const message = "the store's disk has no room for the file: make room, or shorten --retention";
      throw new ServiceError('resource_exhausted', 'STORE_FULL', message);
    }
    this.#write('NORMAL', () =>
      this.#connection.run('INSERT OR IGNORE INTO file_chunks VALUES (?, ?, ?)', id, index, data),
    );
    // Its pages are never read here again, and would fill the cache.
    this.#connection.db.exec('PRAGMA shrink_memory');
  }

  /** A durable transaction makes all those before it durable too. */
  finishContent(id: string, size: number): void {
    this.#write('FULL', () => this.#connection.run('UPDATE file_contents SET size = ? WHERE id = ?', size, id));
  }

  confirmContent(id: string, time: number): void {
    this.#write('NORMAL', () =>
      this.#connection.run('UPDATE file_contents SET node = NULL, time = ? WHERE id = ?', time, id),
    );
  }

  removeContent(id: string): boolean {
    const chunks = `SELECT rowid FROM file_chunks WHERE content_id = ? LIMIT ${CHUNKS_PER_REMOVAL}`;
    return this.#write('NORMAL', () => {
      if (this.#connection.run(`DELETE FROM file_chunks WHERE rowid IN (${chunks})`, id) === CHUNKS_PER_REMOVAL)
        return true;
      this.#connection.run('DELETE FROM file_contents WHERE id = ?', id);
      return false;
    });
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
