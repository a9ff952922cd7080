import { constants } from 'node:fs';
import { type FileHandle, open, rm } from 'node:fs/promises';
import { dirname } from 'node:path';
import type { Head } from '../../model/head.js';
import { frameSpace, HEADER_BYTES, headDigest, writeHeader } from './journal-frames.js';
import type { Replay } from './replay.js';

/** A write inside the file needs no flush of the file system's own records, so the file grows by many frames at once. */
const GROWTH_BYTES = 256 * 1024;
/** On Linux one write does both jobs, which saves a trip to the thread pool. On macOS it would stop at the drive's cache. */
const WRITES_ARE_DURABLE = process.platform === 'linux';

/** The place of a frame that the tables do not hold yet. */
interface Extent {
  readonly commit: number;
  readonly start: number;
  readonly end: number;
}

export function journalPath(databasePath: string): string {
  return `${databasePath}-commits`;
}

/**
 * The file in which a commit becomes durable. It is a ring of checksummed frames: a frame's place is used again once
 * the tables hold its commit, and the file grows only when no place is free. All its I/O runs in Node's thread pool.
 */
export class Journal {
  #unflushed: Extent[];
  #position = 0;
  /** One write is under way at a time, so all frames of an ordinary size share this. */
  readonly #buffer = Buffer.allocUnsafeSlow(GROWTH_BYTES * 4);
  /** The last commit that is durable in the tables. */
  #flushed: number;
  #serial: number;
  #size: number;

  private constructor(
    private readonly path: string,
    private readonly file: FileHandle,
    size: number,
    { flushed, frames, serial }: Replay,
  ) {
    this.#flushed = flushed.commit;
    this.#serial = serial;
    this.#size = size;
    this.#unflushed = frames.map(({ commit, offset, body }) => ({
      commit,
      start: offset,
      end: offset + frameSpace(body.length),
    }));
  }

  /** Creates the file if need be, and keeps the frames that were replayed from it. */
  static async open(path: string, mode: number, replay: Replay): Promise<Journal> {
    const file = await open(
      path,
      constants.O_RDWR | constants.O_CREAT | (WRITES_ARE_DURABLE ? constants.O_DSYNC : 0),
      mode,
    );
    try {
      if (replay.frames.length === 0) await file.truncate(0);
      await file.sync();
      const folder = await open(dirname(path), 'r');
      await folder.sync().finally(() => folder.close());
      return new Journal(path, file, (await file.stat()).size, replay);
    } catch (error) {
      await file.close();
      throw error;
    }
  }

  /** Makes the commit after `previous` durable, and resolves to the space that it takes. One call at a time. */
  async append(previous: Head, entry: string): Promise<number> {
    const fits = HEADER_BYTES + entry.length * 3 <= this.#buffer.length;
    const buffer = fits ? this.#buffer : Buffer.allocUnsafe(HEADER_BYTES + Buffer.byteLength(entry));
    const frame = buffer.subarray(0, HEADER_BYTES + buffer.write(entry, HEADER_BYTES));
    const commit = previous.commit + 1;
    writeHeader(frame, { commit, previous: headDigest(previous), serial: ++this.#serial, flushed: this.#flushed });

    const space = frameSpace(frame.length - HEADER_BYTES);
    const start = this.#findPlace(space);
    const bytes = start + space > this.#size ? Buffer.concat([frame], space + GROWTH_BYTES) : frame;
    const { bytesWritten } = await this.file.write(bytes, 0, bytes.length, start);
    if (bytesWritten < frame.length) throw new Error('its journal cannot grow, so the disk may be full');
    if (!WRITES_ARE_DURABLE) await this.file.datasync();

    this.#size = Math.max(this.#size, start + bytesWritten);
    this.#position = start + space;
    this.#unflushed.push({ commit, start, end: start + space });
    return space;
  }

  /** Frees the places of the commits up to this one, which must be durable in the tables. */
  release(commit: number): void {
    this.#flushed = commit;
    this.#unflushed = this.#unflushed.filter((extent) => extent.commit > commit);
  }

  /** The file stays only if it holds commits that the tables lack. */
  async close(): Promise<void> {
    await this.file.close();
    if (this.#unflushed.length === 0) await rm(this.path, { force: true });
  }

  #findPlace(space: number): number {
    const isFree = (start: number): boolean =>
      !this.#unflushed.some((extent) => extent.start < start + space && start < extent.end);
    if (this.#position + space <= this.#size && isFree(this.#position)) return this.#position;
    if (isFree(0)) return 0;
    return this.#unflushed.reduce((last, { end }) => Math.max(last, end), 0);
  }
}
