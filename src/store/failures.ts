import { messageOf, ServiceError } from '../model/errors.js';
import { FORMAT_VERSION } from './store.js';

export function unavailable(cause: unknown): ServiceError {
  if (cause instanceof ServiceError) return cause;
  const message = `The store is unavailable (${oneLine(cause)}). Try again shortly.`;
  return new ServiceError('unavailable', 'STORE_UNAVAILABLE', message, { cause });
}

/** The run or task that a record belongs to, as far as that is known. */
export interface RecordOwner {
  readonly runId?: string;
  readonly task?: string;
}

/** For a record that the store cannot write or read, however often it is asked. */
export function badRecord(cause: unknown, { runId, task }: RecordOwner = {}): ServiceError {
  const owner = runId ? ` of run ${runId}` : task ? ` of task ${task}` : '';
  const metadata = { ...(runId && { run_id: runId }), ...(task && { task }) };
  const message = `The store cannot handle a record${owner}: ${oneLine(cause)}`;
  return new ServiceError('internal', 'BAD_RECORD', message, { metadata });
}

/** It has no cause, because a driver's errors may quote a password. */
export function cannotOpen(description: string, cause: unknown): ServiceError {
  const message = `Cannot open the store ${description}: ${oneLine(cause)}`;
  return new ServiceError('failed_precondition', 'STORE_NOT_OPENED', message);
}

export function checkFormat(version: number): void {
  if (version <= FORMAT_VERSION) return;
  throw new Error(
    `it has format ${version}, and this release reads up to format ${FORMAT_VERSION}. Upgrade Taskwarden.`,
  );
}

/** When MongoDB refuses a command it quotes it whole, and a commit may hold secret inputs. */
function oneLine(cause: unknown): string {
  return messageOf(cause)
    .replace(/ to execute command \{.*/s, '')
    .replace(/\s+/g, ' ');
}
