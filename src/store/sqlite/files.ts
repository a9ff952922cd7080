import { CHUNK_BYTES, type FileContents, type UnconfirmedContent } from '../files.js';
import type { TableReader } from './table-reader.js';
import type { TableWriter } from './table-writer.js';
import type { Caller } from './thread.js';

/** Chunks are written this many at a time, so that a flush never waits behind more. */
const WRITES_AT_ONCE = 4;

/** Contents lie in the database, so a backup holds them. They bypass the journal, and no commit waits for them. */
export class SqliteFiles implements FileContents {
  /** Chunks cross to the writer in shared memory. Copies would pile up there faster than they are collected. */
  readonly #freeBuffers: SharedArrayBuffer[] = [];
  readonly #waiting: (() => void)[] = [];
  #writing = 0;

  constructor(
    private readonly reader: Caller<TableReader>,
    private readonly writer: Caller<TableWriter>,
  ) {}

  create(content: UnconfirmedContent): Promise<void> {
    return this.writer('createContent', content);
  }

  async writeChunk(id: string, index: number, data: Uint8Array): Promise<void> {
    while (this.#writing >= WRITES_AT_ONCE) await new Promise<void>((resolve) => this.#waiting.push(resolve));
    this.#writing++;
    try {
      const buffer = this.#freeBuffers.pop() ?? new SharedArrayBuffer(CHUNK_BYTES);
      const shared = new Uint8Array(buffer, 0, data.length);
      shared.set(data);
      await this.writer('writeChunk', id, index, shared);
      // After a failure the buffer is dropped, since a writer that is only late will still read it.
      this.#freeBuffers.push(buffer);
    } finally {
      this.#writing--;
      this.#waiting.shift()?.();
    }
  }

  finish(id: string, { size }: { size: number }): Promise<void> {
    return this.writer('finishContent', id, size);
  }

  confirm(id: string, time: number): Promise<void> {
    return this.writer('confirmContent', id, time);
  }

  exists(id: string): Promise<boolean> {
    return this.reader('hasContent', id);
  }

  readChunk(id: string, index: number): Promise<Uint8Array | undefined> {
    return this.reader('contentChunk', id, index);
  }

  unconfirmed(): Promise<UnconfirmedContent[]> {
    return this.reader('unconfirmedContents');
  }

  olderThan(time: number, limit: number): Promise<string[]> {
    return this.reader('contentsOlderThan', time, limit);
  }

  remove(id: string): Promise<boolean> {
    return this.writer('removeContent', id);
  }
}
