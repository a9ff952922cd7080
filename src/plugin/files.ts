import type { Readable, Writable } from 'node:stream';
import type { StoredFile } from '../model/files.js';

/** The id that a `file()` field holds, or a file that a run has written. */
export type FileReference = string | Pick<StoredFile, 'id'>;

export interface FileWriter extends Writable {
  /** Set once the stream has finished, by when the file is durable. */
  readonly file: StoredFile | undefined;
}

/** The files in the service's store. Their content is streamed, so they may be far larger than memory. */
export interface TaskFiles {
  /** A stream that becomes a file of the run when it finishes, in place of any earlier one of that name. */
  write(name: string): FileWriter;
  read(file: FileReference): Readable;
  /** Its name, size and digest. */
  stat(file: FileReference): Promise<StoredFile>;
}
