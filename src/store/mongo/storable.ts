import { BSON } from 'mongodb';
import { messageOf } from '../../model/errors.js';
import { badRecord, type RecordOwner } from '../failures.js';
import type { CollectionName, Stored } from './schema.js';

/** MongoDB's 16 MiB, less room for the command around a document. */
const DOCUMENT_BYTES = 16 * 1024 * 1024 - 16 * 1024;
/** MongoDB allows 100 levels, and a command puts a few around the document. */
const DEPTH = 90;

/**
 * Throws BAD_RECORD for a document that the driver or the server would refuse. A commit that reached the journal and
 * could not be copied would stop every node for good, so each document passes this first.
 */
export function checkStorable(name: CollectionName, documents: readonly Stored[]): void {
  for (const document of documents) {
    try {
      if (typeof document._id !== 'string' && !Number.isFinite(document._id)) throw new Error('has no key');
      // Measuring exactly costs several times as much as the bound, so only a large document pays for it.
      if (sizeBound(document, 0) <= DOCUMENT_BYTES) continue;
      if (BSON.calculateObjectSize(document, { ignoreUndefined: true }) <= DOCUMENT_BYTES) continue;
      throw new Error("is over MongoDB's limit of 16 MiB");
    } catch (error) {
      throw badRecord(`${document._id} in ${name} ${messageOf(error)}.`, ownerOf(name, document));
    }
  }
}

/** No less than the value's size in BSON. Throws if it cannot be stored at any size. */
function sizeBound(value: unknown, depth: number): number {
  if (typeof value === 'string') return 5 + 3 * value.length;
  if (typeof value === 'number' || typeof value === 'boolean' || value === undefined || value === null) return 8;
  if (typeof value !== 'object') throw new Error(`holds a ${typeof value}`);
  if (depth > DEPTH) throw new Error(`is nested more than ${DEPTH} levels deep`);
  let size = 8;
  for (const key in value) {
    if (key[0] === '$' || key === '_bsontype' || key.includes('\0')) {
      throw new Error(`has a field named ${JSON.stringify(key.slice(0, 100))}`);
    }
    size += 2 + 3 * key.length + sizeBound((value as Record<string, unknown>)[key], depth + 1);
  }
  return size;
}

function ownerOf(name: CollectionName, document: Stored): RecordOwner {
  const owner = String(document._id).split(':')[0];
  if (name === 'tasks') return { task: String(document._id) };
  const isOfRun = name === 'runs' || name === 'run_payloads' || name === 'saved_states';
  return { runId: isOfRun ? owner : document.runId, task: document.task };
}
