import { type FileHandle, open } from 'node:fs/promises';
import type { JsonObject } from '../../model/json.js';
import { scratchPath } from '../input/source.js';

export type SpooledRow = readonly [line: number, input: JsonObject];

const CHUNK_ROWS = 1000;
/** JSON grows at most sixfold as a protobuf Struct, so a chunk fits a request. */
const CHUNK_BYTES = 256 * 1024;

/** Checked rows on disk, in chunks of one request each. What is sent is what was checked, even if the file changes. */
export class Spool {
  rows = 0;
  private readonly chunkBytes: number[] = [];
  private pending: string[] = [];
  private pendingBytes = 0;

  private constructor(private readonly file: FileHandle) {}

  static async create(): Promise<Spool> {
    return new Spool(await open(scratchPath(), 'a+'));
  }

  /** @param input JSON text. */
  async add(line: number, input: string): Promise<void> {
    const bytes = Buffer.byteLength(input);
    if (this.pending.length === CHUNK_ROWS || this.pendingBytes + bytes > CHUNK_BYTES) await this.flush();
    this.pending.push(`[${line},${input}]`);
    this.pendingBytes += bytes;
    this.rows++;
  }

  async clear(): Promise<void> {
    this.rows = 0;
    this.chunkBytes.length = 0;
    this.pending = [];
    this.pendingBytes = 0;
    await this.file.truncate();
  }

  async *chunks(): AsyncGenerator<SpooledRow[]> {
    await this.flush();
    let position = 0;
    for (const length of this.chunkBytes) {
      const { buffer } = await this.file.read(Buffer.alloc(length), 0, length, position);
      position += length;
      yield JSON.parse(buffer.toString()) as SpooledRow[];
    }
  }

  close(): Promise<void> {
    return this.file.close();
  }

  private async flush(): Promise<void> {
    if (this.pending.length === 0) return;
    const chunk = Buffer.from(`[${this.pending.join(',')}]`);
    this.pending = [];
    this.pendingBytes = 0;
    await this.file.appendFile(chunk);
    this.chunkBytes.push(chunk.length);
  }
}
