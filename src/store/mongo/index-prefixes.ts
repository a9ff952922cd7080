import type { Collection, Document } from 'mongodb';
import { PageBuilder } from '../page.js';
import type { Page } from '../store.js';
import { RECORD_ONLY, recordOf } from './documents.js';
import type { Stored } from './schema.js';
import { narrowestScope, type Scope, WHOLE_COLLECTION } from './tags.js';

/** MongoDB merges up to this many index ranges in order. With more, it reads them whole and sorts. */
const MERGED_RANGES = 200;

/** One read of an index, in the index's order. */
export interface Scan {
  readonly hint: string;
  readonly filter: Document;
  readonly sort: Readonly<Record<string, 1 | -1>>;
}

/** A page of records in the order of their keys. */
export interface Listing<T> {
  readonly collection: Collection<Stored>;
  readonly keyOf: (record: T) => string | number;
  readonly weigh: (record: T) => number;
  readonly descending: boolean;
  readonly limit: number;
}

export interface PrefixSearch {
  /** The values that each field of the prefix may have, in the prefix's order; any, where the list is absent. */
  readonly prefix: readonly (readonly string[] | undefined)[];
  readonly batchId?: string;
  /** Narrow the range that is read. `filter` must check them too. */
  readonly tags?: readonly string[];
  /** For collections whose states are indexed beside the prefix. */
  readonly states?: readonly string[];
  /** The range of keys, and whatever else is to be checked document by document. */
  readonly filter: Document;
}

/** Offers a scan's records to a page. Resolves to the first that did not fit, if there is one. */
export async function fill<T>(
  builder: PageBuilder<T>,
  collection: Collection<Stored>,
  scan: Scan,
): Promise<T | undefined> {
  const limit = builder.room + 1;
  const options = { hint: scan.hint, sort: scan.sort, limit, batchSize: limit + 1, projection: RECORD_ONLY };
  const cursor = collection.find(scan.filter, options);
  try {
    while (await cursor.hasNext()) {
      for (const document of cursor.readBufferedDocuments()) {
        const record = recordOf<T>(document);
        if (!builder.offer(record)) return record;
      }
    }
    return undefined;
  } finally {
    await cursor.close();
  }
}

/** Merges the results of filters that one index can each serve in key order. */
export async function list<T>(listing: Listing<T>, hint: string, filters: readonly Document[]): Promise<Page<T>> {
  const { collection, keyOf, weigh, descending, limit } = listing;
  const direction = descending ? -1 : 1;
  let page = new PageBuilder(limit, weigh);
  let overflow: T | undefined;
  for (const [position, filter] of filters.entries()) {
    const narrowed = overflow ? { $and: [filter, { _id: { [descending ? '$gt' : '$lt']: keyOf(overflow) } }] } : filter;
    const part = new PageBuilder(limit, weigh);
    const beyond = await fill(part, collection, { hint, filter: narrowed, sort: { _id: direction } });
    if (position === 0) {
      [page, overflow] = [part, beyond];
      continue;
    }
    // A part's first record beyond its own page is beyond the merged page too, so none is skipped.
    const records = [...page.page.entries, overflow, ...part.page.entries, beyond].filter(
      (record) => record !== undefined,
    );
    page = new PageBuilder(limit, weigh);
    overflow = records
      .sort((a, b) => (keyOf(a) < keyOf(b) ? -direction : direction))
      .find((record) => !page.offer(record));
  }
  return page.page;
}

/**
 * An index prefix is one combination of the values that lists filter by, stored as the field `_facet`, with which the
 * index begins. Merging the ranges of the prefixes that match lets one index serve every mix of filters, at a cost that
 * grows with the number of prefixes and not of documents.
 */
export async function searchByPrefix<T>(listing: Listing<T>, search: PrefixSearch): Promise<Page<T>> {
  const { states } = search;
  const scope = await narrowestScope(listing.collection, search.batchId, search.tags);
  const prefixes = states?.length === 0 ? [] : await matchingPrefixes(listing.collection, scope, search.prefix);
  const step = Math.floor(MERGED_RANGES / (states?.length || 1));
  const filters: Document[] = [];
  for (let start = 0; start < prefixes.length; start += step) {
    const _facet = { $in: prefixes.slice(start, start + step) };
    filters.push({ ...search.filter, ...scope.filter, _facet, ...(states && { state: { $in: states } }) });
  }
  return list(listing, states ? `${scope.index}_and_state` : scope.index, filters);
}

/** Walks the index with one seek for each distinct prefix. Every prefix starts with a task, which can narrow the walk. */
async function matchingPrefixes(
  collection: Collection<Stored>,
  scope: Scope,
  wanted: PrefixSearch['prefix'],
): Promise<string[]> {
  // MongoDB cannot walk an index of arrays in this way, so a search by tag tries the prefixes of the whole collection.
  const { index: hint, filter } = scope.index === 'by_tag' ? WHOLE_COLLECTION : scope;
  const start = wanted[0]?.length === 1 ? `[${JSON.stringify(wanted[0][0])}` : '[';
  const pipeline = [
    { $match: { ...filter, _facet: { $gte: start, $lt: `${start}~` } } },
    { $group: { _id: '$_facet' } },
  ];
  const found = await collection.aggregate<{ _id: string }>(pipeline, { hint, batchSize: 100_000 }).toArray();
  return found
    .map(({ _id }) => _id)
    .filter((prefix) => (JSON.parse(prefix) as string[]).every((value, at) => wanted[at]?.includes(value) ?? true));
}
