/**
 * Labels, a parent and an open question are each a tag in the array `_tags`. One pair of partial indexes then serves
 * them all, in any mix with the index prefix and the state, and a record that has no tag is in neither index.
 */
import type { Collection, Document } from 'mongodb';
import type { Labels } from '../../model/labels.js';
import type { Stored } from './schema.js';

/** To choose between tags, it is enough to know which of them are rarer than this. */
const COUNTED = 1000;

export interface Tagged {
  readonly labels?: Labels;
  readonly parentId?: string;
  readonly asking?: boolean;
}

/** Undefined if there are none. */
export function tagsOf({ labels, parentId, asking }: Tagged): string[] | undefined {
  if (!labels && parentId === undefined && !asking) return undefined;
  const tags = Object.entries(labels ?? {}).map((label) => JSON.stringify(label));
  if (parentId !== undefined) tags.push(`parent ${parentId}`);
  if (asking) tags.push('asking');
  return tags.length > 0 ? tags : undefined;
}

/** Checks tags document by document, which leaves the choice of an index range to the caller. */
export function hasTags(tags: readonly string[]): Document {
  return { $setIsSubset: [{ $literal: tags }, { $ifNull: ['$_tags', []] }] };
}

/** The part of a collection that a search reads, and the index that begins with its field. */
export interface Scope {
  readonly index: 'by_facet' | 'by_batch' | 'by_tag';
  readonly filter: Document;
}

export const WHOLE_COLLECTION: Scope = { index: 'by_facet', filter: {} };

/** Of a batch and some tags, the one that the fewest records have. */
export async function narrowestScope(
  collection: Collection<Stored>,
  batchId: string | undefined,
  tags: readonly string[] = [],
): Promise<Scope> {
  const scopes = tags.map((tag): Scope => ({ index: 'by_tag', filter: { _tags: tag } }));
  if (batchId !== undefined) scopes.unshift({ index: 'by_batch', filter: { batchId } });
  const sizes = await Promise.all(
    scopes.map(({ index, filter }) =>
      scopes.length === 1 ? 0 : collection.countDocuments(filter, { hint: index, limit: COUNTED }),
    ),
  );
  return scopes[sizes.indexOf(Math.min(...sizes))] ?? WHOLE_COLLECTION;
}
