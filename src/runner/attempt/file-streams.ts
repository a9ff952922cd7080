import { Readable, Writable } from 'node:stream';
import type { StoredFile } from '../../model/files.js';
import type { FileWriter } from '../../plugin/files.js';
import type { CallEngine } from '../contract.js';

// Each stream has one call to the engine under way at a time, which holds a fast writer to the pace of the store, and
// the store to the pace of a slow reader.

/** As base64, a larger part would be a string that the node keeps until a full collection. */
const CHUNK_BYTES = 64 * 1024;

/** Gathers small writes, so that a file written line by line takes few calls. */
export class StoredFileWriter extends Writable implements FileWriter {
  file: StoredFile | undefined;
  private readonly chunk = Buffer.allocUnsafeSlow(CHUNK_BYTES);
  private filled = 0;

  constructor(
    private readonly call: CallEngine,
    private readonly handle: number,
    readonly name: string,
  ) {
    super({ highWaterMark: CHUNK_BYTES });
  }

  override _write(data: Buffer, _encoding: string, done: (error?: Error) => void): void {
    const copied = data.copy(this.chunk, this.filled);
    this.filled += copied;
    if (this.filled < CHUNK_BYTES || this.destroyed) done();
    else this.send().then(() => this._write(data.subarray(copied), _encoding, done), done);
  }

  override _final(done: (error?: Error) => void): void {
    this.finish().then(() => done(), done);
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    // If this call fails, the engine drops the unfinished file when the attempt ends.
    if (!this.file) this.call('fileAbort', this.handle).catch(() => {});
    done(error);
  }

  private async finish(): Promise<void> {
    if (this.filled > 0) await this.send();
    if (!this.destroyed) this.file = await this.call('fileEnd', this.handle, this.name);
  }

  private async send(): Promise<void> {
    const data = this.chunk.toString('base64', 0, this.filled);
    this.filled = 0;
    await this.call('fileWrite', this.handle, this.name, data);
  }
}

export class StoredFileReader extends Readable {
  private offset = 0;

  constructor(
    private readonly call: CallEngine,
    private readonly id: string,
  ) {
    super({ highWaterMark: CHUNK_BYTES });
  }

  override _read(): void {
    this.call('fileRead', this.id, this.offset).then(
      ({ file, data }) => {
        const bytes = Buffer.from(data, 'base64');
        this.offset += bytes.length;
        // Listeners run inside `push`, and what they throw is the task's own uncaught error.
        if (bytes.length > 0) this.push(bytes);
        else if (this.offset < file.size)
          this.destroy(new Error(`The file ${file.id} ended at byte ${this.offset} of ${file.size}`));
        else this.push(null);
      },
      (error: Error) => this.destroy(error),
    );
  }
}
