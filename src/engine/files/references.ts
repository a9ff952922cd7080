/** An input refers to a file by its id, in any string. Ids are found in the text, so no schema or version matters. */
import { ServiceError } from '../../model/errors.js';
import { FILE_ID, FILE_ID_PREFIX } from '../../model/files.js';
import { serialOf } from '../../model/ids.js';
import type { Transaction } from '../transaction/transaction.js';
import { type FileUsers, loadRecords, writeRecord } from './file-record.js';

const ANY_FILE_ID = new RegExp(FILE_ID.source.slice(1, -1), 'g');
/** One commit rewrites the record of each. */
const MAX_FILES_PER_REQUEST = 10_000;

export function fileIdsIn(texts: readonly (string | undefined)[]): string[] {
  return [...new Set(texts.flatMap((text) => (text?.includes(FILE_ID_PREFIX) && text.match(ANY_FILE_ID)) || []))];
}

/**
 * A caller may give a task only that task's own files, which whoever may start it may also read. A file of another task
 * is refused in the same words as one that does not exist.
 */
export async function assertOwnFiles(tx: Transaction, task: string, ids: readonly string[]): Promise<void> {
  if (ids.length > MAX_FILES_PER_REQUEST) {
    const message = `one request may name ${MAX_FILES_PER_REQUEST} files: append the rest to the batch`;
    throw new ServiceError('resource_exhausted', 'TOO_MANY_FILES', message);
  }
  const id = ids[(await loadRecords(tx, ids)).findIndex((record) => record?.task !== task)];
  if (id === undefined) return;
  const message = `the input names the file ${id}, which ${task} does not have: upload it for that task`;
  throw new ServiceError('invalid_argument', 'FILE_NOT_FOUND', message, { metadata: { file_id: id } });
}

/** Notes the files that the transaction's new runs and batch items use, so that they last as long as those do. */
export async function holdFiles(tx: Transaction): Promise<void> {
  const unsealed = (text: string | undefined): string | undefined =>
    text !== undefined && tx.keyring.canUnseal(text) ? tx.keyring.unseal(text) : undefined;
  const uses: { task: string; userId: string; ids: string[] }[] = [];
  for (const id of tx.runs.created) {
    const run = tx.runs.peek(id);
    // A batch holds the inputs of its own runs, and outlasts them.
    if (!run || (run.batchId !== undefined && !run.files)) continue;
    const ids = fileIdsIn([unsealed(run.secretInput) ?? run.input, ...(run.files ?? []).map((file) => file.id)]);
    if (ids.length > 0) uses.push({ task: run.task, userId: id, ids });
  }
  for (const { batchId, inputs, secretInputs } of tx.chunks) {
    const ids = fileIdsIn([inputs, unsealed(secretInputs)]);
    if (ids.length > 0) uses.push({ task: tx.batch(batchId)?.task ?? '', userId: batchId, ids });
  }
  if (uses.length === 0) return;
  await loadRecords(tx, [...new Set(uses.flatMap(({ ids }) => ids))]);
  for (const { task, userId, ids } of uses) {
    for (const record of await loadRecords(tx, ids)) {
      if (record) writeRecord(tx, { ...record, users: withUser(record.users, task, userId) });
    }
  }
}

export function withUser(users: FileUsers | undefined, task: string, runOrBatchId: string): FileUsers {
  const serial = serialOf(runOrBatchId);
  const { tasks = [], first = serial, last = serial } = users ?? {};
  return { tasks: [...new Set([...tasks, task])], first: Math.min(first, serial), last: Math.max(last, serial) };
}
