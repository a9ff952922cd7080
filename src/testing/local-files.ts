import { hash, randomBytes } from 'node:crypto';
import { FILE_ID_PREFIX, MAX_FILES_PER_RUN, type StoredFile } from '../model/files.js';
import type { FileCalls } from '../runner/contract.js';

const READ_BYTES = 512 * 1024;

export interface TestFile extends StoredFile {
  readonly content: Buffer;
}

/** By id, for all tests of this process, as a store would hold them for all runs. */
const stored = new Map<string, TestFile>();

/** Stands in for an upload. Returns the value for a `file()` field, which is the same for the same content. */
export function upload(name: string, content: string | Uint8Array): string {
  return store(hash('sha256', content), name, Buffer.from(content)).id;
}

function store(hex: string, name: string, content: Buffer): TestFile {
  const sha256 = hash('sha256', content);
  const file = { id: FILE_ID_PREFIX + hex.slice(0, 32), name, size: content.length, sha256, content };
  stored.set(file.id, file);
  return file;
}

/** The files of one run, in memory. */
export class LocalFiles implements FileCalls {
  /** By name. */
  readonly written = new Map<string, TestFile>();
  private readonly unfinished = new Map<number, Buffer[]>();

  fileWrite(handle: number, _name: string, data: string): null {
    const chunks = this.unfinished.get(handle) ?? [];
    chunks.push(Buffer.from(data, 'base64'));
    this.unfinished.set(handle, chunks);
    return null;
  }

  fileEnd(handle: number, name: string): StoredFile {
    if (this.written.size >= MAX_FILES_PER_RUN && !this.written.has(name)) {
      throw new Error(`A run may write ${MAX_FILES_PER_RUN} files`);
    }
    // As in the service, each file that a run writes has an id of its own, whatever it holds.
    const file = store(randomBytes(16).toString('hex'), name, Buffer.concat(this.unfinished.get(handle) ?? []));
    this.unfinished.delete(handle);
    this.written.set(name, file);
    return withoutContent(file);
  }

  fileAbort(handle: number): null {
    this.unfinished.delete(handle);
    return null;
  }

  fileRead(id: string, offset: number): { file: StoredFile; data: string } {
    const file = stored.get(id);
    if (!file) throw new Error(`There is no file ${id} in this test: make one with upload()`);
    return { file: withoutContent(file), data: file.content.toString('base64', offset, offset + READ_BYTES) };
  }

  attemptEnded(): void {
    this.unfinished.clear();
  }
}

function withoutContent({ id, name, size, sha256 }: TestFile): StoredFile {
  return { id, name, size, sha256 };
}
