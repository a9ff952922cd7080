/**
 * The state under a key is one document for its checkpoint, and one for each group of steps that was saved together.
 * So a save writes only what it adds. A state that is dropped leaves a tombstone in place of its checkpoint, which
 * keeps a late copy of an earlier commit from bringing it back.
 */
import type { Collection, Document } from 'mongodb';
import type { SavedState, SavedWrite } from '../../model/saved-state.js';
import { badRecord } from '../failures.js';
import { partId, partsOf } from './documents.js';
import type { Stored } from './schema.js';

/** A group of steps is split once it has this many characters, which keeps it far from the limit on a document. */
const GROUP_CHARACTERS = 1024 * 1024;

export function savedDocuments({ key, checkpoint, firstStep, steps }: SavedWrite, commit: number): Stored[] {
  const documents: Stored[] = [];
  if (checkpoint !== undefined) documents.push({ _id: key, checkpoint: checkpoint ?? undefined, _commit: commit });
  for (let from = 0, to = 0; from < steps.length; from = to) {
    for (let size = 0; to < steps.length && size < GROUP_CHARACTERS; to++) size += 16 + (steps[to]?.length ?? 0);
    const start = firstStep + from;
    documents.push({ _id: partId(key, start), start, steps: steps.slice(from, to), _commit: commit });
  }
  return documents;
}

/** Matches every document of the states under some keys. */
export function statesUnder(keys: readonly string[]): Document {
  return { $or: keys.flatMap((key) => [{ _id: key }, { _id: partsOf(key) }]) };
}

export async function readSaved(collection: Collection<Stored>, key: string, fromStep: number): Promise<SavedState> {
  const upTo = { _id: { $gte: partId(key, 0), $lte: partId(key, fromStep) } };
  const holder = fromStep > 0 ? await collection.findOne(upTo, { sort: { _id: -1 }, projection: { start: 1 } }) : null;
  const start: number = holder?.start ?? 0;
  const [first, groups] = await Promise.all([
    collection.findOne({ _id: key }, fromStep > 0 ? { projection: { checkpoint: 0 } } : {}),
    collection.find({ _id: partsOf(key, start) }, { sort: { _id: 1 }, batchSize: 100_000 }).toArray(),
  ]);
  const droppedIn = first?._prunedAt ? first._commit : -1;
  const read: string[] = [];
  for (const group of groups) {
    if (group._commit <= droppedIn) continue;
    if (!Array.isArray(group.steps)) throw badRecord(`the steps saved under ${key} are damaged`, { runId: key });
    // What follows a gap is part of a commit that is still being copied.
    if (group.start !== start + read.length) break;
    for (const step of group.steps) read.push(step);
  }
  const steps = read.slice(fromStep - start);
  return first?.checkpoint === undefined ? { steps } : { checkpoint: first.checkpoint, steps };
}
