import type { Caller } from '../../model/caller.js';
import { invalidField, ServiceError } from '../../model/errors.js';
import type { StoredFile } from '../../model/files.js';
import type { Download, UploadRequest } from '../contract.js';
import { assertFileName, assertFileSize, type ContentWriter, type Persist } from '../files/content-writer.js';
import { loadRecords } from '../files/file-record.js';
import { type Files, fileIdOf, type Recorded, storeFile } from '../files/files.js';
import { isRefusal } from '../transaction/command-queue.js';
import type { Transaction } from '../transaction/transaction.js';
import type { Admitter } from './admitter.js';
import type { CommandGateway } from './command-gateway.js';

const action = 'file.upload';
/** Each holds up to a chunk in memory. */
const MAX_UPLOADS = 256;
/** A caller hears of an outage at once, and decides for itself whether to try again. */
const once: Persist = (call) => call();

/** Callers' uploads and downloads. */
export class FileRequests {
  private uploads = 0;

  constructor(
    private readonly files: Files,
    private readonly gateway: CommandGateway,
    private readonly admitter: Admitter,
  ) {}

  async upload(caller: Caller, request: UploadRequest): Promise<StoredFile> {
    const { task } = request;
    this.uploads++;
    try {
      await this.admit(request);
      const writer = this.files.begin(once);
      const content = await this.receive(writer, request);
      const file = { id: fileIdOf(task, content.sha256), ...content };
      return await this.files.record(writer, once, (tx) => this.record(tx, caller, task, file, writer.id));
    } catch (error) {
      if (isRefusal(error)) await this.gateway.recordRefusal(caller, { action, task }, error);
      throw error;
    } finally {
      this.uploads--;
    }
  }

  async open(id: string): Promise<Download> {
    const { files } = this;
    const record = await files.find(id);
    const { file, task } = record;
    async function* content(offset: number): AsyncGenerator<Uint8Array> {
      if (!Number.isSafeInteger(offset) || offset < 0 || offset > file.size) {
        throw new ServiceError(
          'out_of_range',
          'OFFSET_OUT_OF_RANGE',
          `offset must be from 0 to the file's size, ${file.size}`,
        );
      }
      for (let at = offset; at < file.size; ) {
        const bytes = await files.read(record, at);
        at += bytes.length;
        yield bytes;
      }
    }
    return { file, task, content };
  }

  private async admit({ task, name, size = 0 }: UploadRequest): Promise<void> {
    const { commits, options } = this.files;
    this.admitter.assertOpen();
    if (commits.failure) throw commits.failure;
    if (this.uploads > MAX_UPLOADS) {
      throw new ServiceError(
        'resource_exhausted',
        'OVERLOADED',
        `${MAX_UPLOADS} uploads are under way: send fewer at once`,
      );
    }
    await this.admitter.task(task);
    assertFileName(name);
    assertFileSize(size, options.limits.fileBytes);
  }

  private async receive(
    writer: ContentWriter,
    { name, size, content }: UploadRequest,
  ): Promise<Omit<StoredFile, 'id'>> {
    try {
      for await (const data of content) {
        if (writer.size + data.length > (size ?? Number.POSITIVE_INFINITY))
          throw invalidField('size', `is ${size}, but more bytes came`);
        await writer.write(data);
      }
      if (writer.size < (size ?? 0)) throw invalidField('size', `is ${size}, but only ${writer.size} bytes came`);
      return await writer.finish(name);
    } catch (error) {
      // The refusal does not wait for a large content to be removed.
      void this.files.discard(writer.id);
      throw error;
    }
  }

  /** The same bytes are stored once for a task, under the name that they were last given. */
  private async record(
    tx: Transaction,
    caller: Caller,
    task: string,
    file: StoredFile,
    contentId: string,
  ): Promise<Recorded> {
    const [earlier] = await loadRecords(tx, [file.id]);
    // A backup may have caught a record whose content was being removed.
    const isStored = earlier !== undefined && (await this.files.options.store.files.exists(earlier.contentId));
    const record = {
      file,
      task,
      contentId: isStored ? earlier.contentId : contentId,
      storedAt: tx.now,
      users: earlier?.users,
    };
    storeFile(tx, record, caller, action, { task });
    return { record, unusedContentId: isStored ? contentId : undefined };
  }
}
