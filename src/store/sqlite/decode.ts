import type { AuditEvent } from '../../model/audit.js';
import type { BatchItem } from '../../model/batch.js';
import type { IdempotencyRecord } from '../../model/idempotency-record.js';
import { serialOf } from '../../model/ids.js';
import type { Run } from '../../model/run.js';
import { badRecord, type RecordOwner } from '../failures.js';
import type { Connection, Value } from './connection.js';
import { type RunRecord, withPayloads } from './payloads.js';

/** A record as JSON text, after the run or task that an error about it names. */
export type RecordRow = [owner: string, record: string];

/** The fields of a record, in the order of their columns. */
const ITEM_FIELDS = ['batchId', 'index', 'runId', 'state', 'position'];
const EVENT_FIELDS = [
  'sequence',
  'at',
  'action',
  'outcome',
  'actor',
  'node',
  'peer',
  'reason',
  'requestId',
  'task',
  'version',
  'runId',
  'batchId',
  'state',
  'attempt',
  'taskStatus',
  'input',
  'detail',
  'hash',
];
const IDEMPOTENCY_FIELDS = ['key', 'fingerprint', 'target', 'createdAt'];

export const decodeEvent = (row: readonly Value[]): AuditEvent => fromRow(EVENT_FIELDS, row);
export const decodeItem = (row: readonly Value[]): BatchItem => fromRow(ITEM_FIELDS, row);
export const decodeIdempotencyRecord = (row: readonly Value[]): IdempotencyRecord => fromRow(IDEMPOTENCY_FIELDS, row);

export function decodeRecord<T>(text: string, owner?: RecordOwner): T {
  try {
    const record: unknown = JSON.parse(text);
    if (typeof record === 'object' && record !== null) return record as T;
  } catch {
    // The parser's message quotes the text, which may hold a secret input.
  }
  throw badRecord('it is not a JSON object', owner);
}

export function decodeRun(connection: Connection, [runId, text]: RecordRow): Run {
  const record = decodeRecord<RunRecord>(text, { runId });
  const run = withPayloads(record, (field) => {
    const payload = connection.get<string>(
      'SELECT value FROM payloads WHERE serial = ? AND field = ?',
      serialOf(runId),
      field,
    );
    if (payload === undefined) throw badRecord(`its ${field} is missing`, { runId });
    return payload;
  });
  if (run.id !== runId || typeof run.input !== 'string') throw badRecord('it lacks its id or its input', { runId });
  return run;
}

function fromRow<T>(fields: readonly string[], row: readonly Value[]): T {
  const record: Record<string, Value> = {};
  for (let at = 0; at < fields.length; at++) if (row[at] !== null) record[fields[at] as string] = row[at];
  return record as T;
}
