import { createHash, randomBytes } from 'node:crypto';
import { invalidField, ServiceError } from '../../model/errors.js';
import { MAX_FILE_NAME_LENGTH, type StoredFile } from '../../model/files.js';
import { CHUNK_BYTES } from '../../store/files.js';
import type { EngineOptions } from '../options.js';
import { noteStreamed } from './garbage.js';

/** Makes one call to the store, and decides whether to repeat it if the store is unavailable. */
export type Persist = <T>(call: () => Promise<T>) => Promise<T>;

export function assertFileName(name: string): void {
  if (name.length > 0 && name.length <= MAX_FILE_NAME_LENGTH && name.isWellFormed()) return;
  throw invalidField('name', `must be text of 1 to ${MAX_FILE_NAME_LENGTH} characters`);
}

export function assertFileSize(size: number, limit: number): void {
  if (size <= limit) return;
  const message = `the file is over the limit of ${limit} bytes: split or compress it, or raise --max-file`;
  throw new ServiceError('resource_exhausted', 'FILE_TOO_LARGE', message);
}

/** Cuts a stream into the store's chunks and hashes it, holding at most one chunk. It takes one call at a time. */
export class ContentWriter {
  readonly id = randomBytes(16).toString('hex');
  size = 0;
  private readonly hash = createHash('sha256');
  /** It grows with what is written, since most files are small and many may be open. */
  private buffer = Buffer.alloc(0);
  private filled = 0;
  private chunks = 0;

  constructor(
    private readonly options: EngineOptions,
    private readonly node: string,
    private readonly persist: Persist,
  ) {}

  async write(data: Uint8Array): Promise<void> {
    assertFileSize(this.size + data.length, this.options.limits.fileBytes);
    this.size += data.length;
    noteStreamed(data.length);
    for (let at = 0; at < data.length; ) {
      const part = data.subarray(at, at + CHUNK_BYTES - this.filled);
      const needed = this.filled + part.length;
      if (needed > this.buffer.length) this.buffer = Buffer.concat([this.buffer], Math.min(2 * needed, CHUNK_BYTES));
      this.buffer.set(part, this.filled);
      this.filled = needed;
      at += part.length;
      if (this.filled === CHUNK_BYTES) await this.writeChunk();
    }
  }

  /** Resolves once the content is durable. */
  async finish(name: string): Promise<Omit<StoredFile, 'id'>> {
    if (this.filled > 0 || this.chunks === 0) await this.writeChunk();
    const file = { name, size: this.size, sha256: this.hash.digest('hex') };
    await this.persist(() => this.options.store.files.finish(this.id, file));
    return file;
  }

  private async writeChunk(): Promise<void> {
    const { id, node } = this;
    const { files } = this.options.store;
    const data = this.buffer.subarray(0, this.filled);
    this.hash.update(data);
    if (this.chunks === 0) await this.persist(() => files.create({ id, node }));
    if (data.length > 0) await this.persist(() => files.writeChunk(id, this.chunks, data));
    this.chunks++;
    this.filled = 0;
  }
}
