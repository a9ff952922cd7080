import { hash } from 'node:crypto';
import type { Caller } from '../../model/caller.js';
import { ServiceError } from '../../model/errors.js';
import { FILE_ID_PREFIX, type StoredFile } from '../../model/files.js';
import { CHUNK_BYTES } from '../../store/files.js';
import { sleep } from '../clock.js';
import type { EngineOptions } from '../options.js';
import type { About } from '../transaction/audit-log.js';
import { isRefusal } from '../transaction/command-queue.js';
import type { CommitLoop } from '../transaction/commit-loop.js';
import type { Transaction } from '../transaction/transaction.js';
import { ContentWriter, type Persist } from './content-writer.js';
import { ABANDONED, contentKey, type FileRecord, fileNotFound, readRecord, writeRecord } from './file-record.js';
import { noteStreamed } from './garbage.js';

/** Between two steps of a removal, so that other writes get their share. */
const REMOVAL_PAUSE_MS = 1;

/** What a transaction has decided about a finished content. */
export interface Recorded {
  readonly record: FileRecord;
  /** A content that no file has any more. It may be the new one, if the store had its bytes already. */
  readonly unusedContentId?: string;
}

/** One node's way to stored files, for both callers and runs. */
export class Files {
  /** The contents that this node is writing or recording. Any other unconfirmed one of its own has been abandoned. */
  readonly inProgress = new Set<string>();

  constructor(
    readonly options: EngineOptions,
    readonly node: string,
    readonly commits: CommitLoop,
  ) {}

  /** The writer must end in `record` or `discard`. */
  begin(persist: Persist): ContentWriter {
    const writer = new ContentWriter(this.options, this.node, persist);
    this.inProgress.add(writer.id);
    return writer;
  }

  /** Makes a finished content a file. `decide` is called again after a commit that was in doubt. */
  async record(
    { id }: ContentWriter,
    persist: Persist,
    decide: (tx: Transaction) => Promise<Recorded>,
  ): Promise<StoredFile> {
    const checked = async (tx: Transaction): Promise<Recorded> => {
      await tx.loadMetadata([contentKey(id)]);
      if (tx.loadedMetadata(contentKey(id)) !== ABANDONED) return decide(tx);
      const message = 'the file was discarded while its node was cut off from the store: write it again';
      throw new ServiceError('failed_precondition', 'FILE_DISCARDED', message);
    };
    try {
      const { record, unusedContentId } = await persist(() => this.commits.submit({ decide: checked }));
      // The file is stored. What fails from here on is left to the sweep.
      if (record.contentId === id) await this.options.store.files.confirm(id, record.storedAt).catch(() => {});
      if (unusedContentId !== undefined) void this.discard(unusedContentId);
      return record.file;
    } catch (error) {
      // After any other failure the commit may have landed all the same, and only the sweep can tell.
      if (isRefusal(error)) void this.discard(id);
      throw error;
    } finally {
      this.inProgress.delete(id);
    }
  }

  /** Removes a content that no commit can have recorded. Never rejects: the sweep finishes what it cannot. */
  async discard(contentId: string): Promise<void> {
    await this.remove(contentId).catch(() => {});
    this.inProgress.delete(contentId);
  }

  async remove(contentId: string): Promise<void> {
    const { store, clock } = this.options;
    while (await store.files.remove(contentId)) await sleep(clock, REMOVAL_PAUSE_MS);
  }

  async find(id: string): Promise<FileRecord> {
    const record = await readRecord(this.options.store, id);
    if (!record) throw fileNotFound(id);
    return record;
  }

  /** The bytes from an offset to the end of its chunk. There are none at the end of the file. */
  async read({ file, contentId }: FileRecord, offset: number): Promise<Uint8Array> {
    if (offset >= file.size) return new Uint8Array();
    const index = Math.floor(offset / CHUNK_BYTES);
    const chunk = await this.options.store.files.readChunk(contentId, index);
    if (chunk?.length !== Math.min(CHUNK_BYTES, file.size - index * CHUNK_BYTES)) throw fileNotFound(file.id);
    noteStreamed(chunk.length);
    return chunk.subarray(offset % CHUNK_BYTES);
  }
}

/** Nobody can work an id out without knowing all that it is made from. */
export function fileIdOf(...parts: readonly string[]): string {
  return FILE_ID_PREFIX + hash('sha256', parts.join('\n')).slice(0, 32);
}

/** Stores a file's record with its audit event. */
export function storeFile(tx: Transaction, record: FileRecord, caller: Caller, action: string, about: About): void {
  const { id, name, size, sha256 } = record.file;
  writeRecord(tx, record);
  tx.writeMetadata(contentKey(record.contentId), id);
  tx.audit(caller, { action, detail: `${JSON.stringify(name)}, ${size} bytes, SHA-256 ${sha256}, file ${id}` }, about);
}
