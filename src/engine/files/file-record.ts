/**
 * A file has two parts. Its content is written first, outside the sequence of commits. A commit then stores its record,
 * as metadata, together with its audit event, and from then on the file exists. So nobody sees half a file, and a start
 * that uses a file and the removal of that file are decided one after the other.
 */
import { ServiceError } from '../../model/errors.js';
import { FILE_ID, type StoredFile } from '../../model/files.js';
import { clip } from '../../model/json.js';
import type { StoreReader } from '../../store/store.js';
import type { Transaction } from '../transaction/transaction.js';

export interface FileRecord {
  readonly file: StoredFile;
  /** The task that it was uploaded for, or whose run wrote it. */
  readonly task: string;
  readonly contentId: string;
  /** When it was last uploaded or written. */
  readonly storedAt: number;
  readonly users?: FileUsers;
}

/** Takes in every run and batch that has used a file, in a fixed size however many they are. */
export interface FileUsers {
  readonly tasks: readonly string[];
  /** The serials of their ids. */
  readonly first: number;
  readonly last: number;
}

const fileKey = (id: string): string => `file ${id}`;
/** Its value is the id of the content's file, or `ABANDONED`. */
export const contentKey = (contentId: string): string => `content ${contentId}`;
/** Keeps a node that was taken for dead from recording a content that is being removed. */
export const ABANDONED = 'abandoned';

export async function readRecord(store: StoreReader, id: string): Promise<FileRecord | undefined> {
  return FILE_ID.test(id) ? parse((await store.metadata([fileKey(id)])).get(fileKey(id))) : undefined;
}

export async function loadRecords(tx: Transaction, ids: readonly string[]): Promise<(FileRecord | undefined)[]> {
  await tx.loadMetadata(ids.map(fileKey));
  return ids.map((id) => parse(tx.loadedMetadata(fileKey(id))));
}

export function writeRecord(tx: Transaction, record: FileRecord): void {
  const text = JSON.stringify(record);
  tx.writeMetadata(fileKey(record.file.id), text);
  tx.weight += text.length;
}

export function removeRecord(tx: Transaction, { file, contentId }: FileRecord): void {
  tx.writeMetadata(fileKey(file.id), undefined);
  tx.writeMetadata(contentKey(contentId), undefined);
}

export function fileNotFound(id: string): ServiceError {
  const message = `there is no file ${JSON.stringify(clip(id, 100))}: check the id, or it may have been replaced or have passed the retention period`;
  return new ServiceError('not_found', 'FILE_NOT_FOUND', message);
}

function parse(text: string | undefined): FileRecord | undefined {
  return text === undefined ? undefined : JSON.parse(text);
}
