import type { Document } from 'mongodb';
import type { AuditEvent } from '../../model/audit.js';
import type { Batch, BatchItem } from '../../model/batch.js';
import { sortable } from '../../model/ids.js';
import { isFinal, type Run } from '../../model/run.js';
import type { Stored } from './schema.js';

/** The store's own fields, which no record has. `_commit` is the number of the commit that wrote the document. */
export const RECORD_ONLY = { _id: 0, _commit: 0, _facet: 0, _liveKey: 0, _waiting: 0 };

const TIMES = ['at', 'createdAt', 'startedAt', 'finishedAt'];

/** The key of a numbered part of a run or batch. Such keys sort by owner, then number. */
export function partId(owner: string, position: number): string {
  return `${owner}:${sortable(position)}`;
}

/** Matches the keys of an owner's parts, from a position on. */
export function partsOf(owner: string, from = 0): { $gte: string; $lt: string } {
  return { $gte: partId(owner, from), $lt: `${owner};` };
}

export function runDocument(run: Run, commit: number): Stored {
  return withDates({
    _id: run.id,
    ...run,
    _commit: commit,
    _facet: JSON.stringify([run.task, run.actor]),
    _liveKey: isFinal(run.state) ? undefined : run.concurrencyKey,
  });
}

export function batchDocument(batch: Batch, commit: number): Stored {
  return withDates({ _id: batch.id, ...batch, _commit: commit, _facet: JSON.stringify([batch.task]) });
}

export function eventDocument(event: AuditEvent): Stored {
  const facet = JSON.stringify([event.task, event.action, event.state, event.actor]);
  return { _id: event.sequence, ...event, at: new Date(event.at), _facet: facet };
}

export function itemDocument(item: BatchItem, commit: number): Stored {
  return { _id: partId(item.batchId, item.index), ...item, _commit: commit, _waiting: item.state ? undefined : true };
}

/** Takes a document that was read with `RECORD_ONLY`. */
export function recordOf<T>(document: Document): T {
  for (const field of TIMES) if (document[field] instanceof Date) document[field] = document[field].getTime();
  return document as T;
}

function withDates(document: Stored): Stored {
  for (const field of TIMES) if (document[field] !== undefined) document[field] = new Date(document[field]);
  return document;
}
