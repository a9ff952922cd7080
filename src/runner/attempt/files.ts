import type { Readable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { monotonicMs } from '../../model/clock.js';
import { FILE_ID, MAX_FILE_NAME_LENGTH, type StoredFile } from '../../model/files.js';
import type { FileReference, FileWriter, TaskFiles } from '../../plugin/files.js';
import { FinalError } from '../../plugin/final-error.js';
import type { CallEngine } from '../contract.js';
import { StoredFileReader, StoredFileWriter } from './file-streams.js';
import type { Mask } from './mask.js';

/** An open stream that has moved no data for this long is not taken to be at work. */
const ACTIVE_MS = 1000;

/** One attempt's file streams. */
export class Files implements TaskFiles {
  private readonly open = new Set<StoredFileWriter | StoredFileReader>();
  private lastHandle = 0;
  private lastActiveAt = 0;

  constructor(
    private readonly callEngine: CallEngine,
    private readonly mask: Mask,
  ) {}

  /** Whether data is on its way, also between two calls, as while it passes through a compressor. */
  get isActive(): boolean {
    return this.open.size > 0 && monotonicMs() - this.lastActiveAt < ACTIVE_MS;
  }

  /** The names of the files that would be lost if the attempt ended now. */
  get unfinished(): string[] {
    return this.writers().map(({ name }) => name);
  }

  write(name: string): FileWriter {
    const shown = typeof name === 'string' ? this.mask(name).toWellFormed() : '';
    if (shown === '' || shown.length > MAX_FILE_NAME_LENGTH) {
      throw new FinalError(`ctx.files.write takes a name of 1 to ${MAX_FILE_NAME_LENGTH} characters`);
    }
    return this.keep(new StoredFileWriter(this.call, ++this.lastHandle, shown));
  }

  read(file: FileReference): Readable {
    return this.keep(new StoredFileReader(this.call, idOf(file, 'read')));
  }

  async stat(file: FileReference): Promise<StoredFile> {
    return (await this.call('fileRead', idOf(file, 'stat'), 0)).file;
  }

  /** Resolves when the streams that the code has ended are durable, and rejects if one of them fails. */
  async flush(): Promise<void> {
    await Promise.all(this.writers().flatMap((writer) => (writer.writableEnded ? [finished(writer)] : [])));
  }

  private readonly call: CallEngine = async (name, ...args) => {
    const reply = await this.callEngine(name, ...args);
    this.lastActiveAt = monotonicMs();
    return reply;
  };

  private writers(): StoredFileWriter[] {
    return [...this.open].flatMap((stream) =>
      stream instanceof StoredFileWriter && !stream.file && !stream.destroyed ? [stream] : [],
    );
  }

  private keep<Stream extends StoredFileWriter | StoredFileReader>(stream: Stream): Stream {
    this.open.add(stream);
    this.lastActiveAt = monotonicMs();
    stream.once('close', () => this.open.delete(stream));
    return stream;
  }
}

function idOf(file: FileReference | undefined, method: string): string {
  const id = typeof file === 'string' ? file : file?.id;
  if (typeof id === 'string' && FILE_ID.test(id)) return id;
  throw new FinalError(
    `ctx.files.${method} takes the value of a file() field or a finished stream's file, and not a name or a path`,
  );
}
