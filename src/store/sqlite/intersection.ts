import type { Connection, Value } from './connection.js';
import { keyQuery, mergePrefixes, type PrefixIndex, type Search, searchPrefixes } from './index-prefixes.js';

/** The rows of an index whose first columns have these values. The indexes of one search end in the same columns. */
export interface Subset {
  readonly index: PrefixIndex;
  readonly values: readonly Value[];
}

/**
 * The first keys that match a search and are in every subset. Filters on columns outside the indexes are checked in the
 * first subset's table.
 *
 * Each subset skips ahead to the key at which another has arrived. So a long stretch that is in one and not in another,
 * such as the items of a batch with some other label, costs one seek.
 */
export function searchIntersection(
  connection: Connection,
  first: Subset,
  others: readonly Subset[],
  search: Search,
): number[] {
  const own = Object.fromEntries(first.values.map((value, at) => [first.index.columns[at], [value]]));
  const narrowed = { ...search, filters: { ...search.filters, ...own } };
  if (others.length === 0) return searchPrefixes(connection, first.index, narrowed);

  const { descending, limit } = search;
  const except = new Set(search.except);
  const seeks = [first, ...others].map(({ index, values }, at) => ({
    values,
    read: keyQuery(connection, index, { filters: at === 0 ? narrowed.filters : {}, descending, limit: 1 }),
  }));
  const step = descending ? -1 : 1;
  return mergePrefixes(connection, first.index, narrowed, (prefix, after, before) => {
    const shared = prefix.slice(first.values.length);
    const keys: number[] = [];
    let candidate = (descending ? before : after) + step;
    let agreeing = 0;
    while (keys.length < limit) {
      for (const { values, read } of seeks) {
        const [key] = read(
          [...values, ...shared],
          descending ? after : candidate - 1,
          descending ? candidate + 1 : before,
        );
        if (key === undefined) return keys;
        agreeing = key === candidate ? agreeing + 1 : 1;
        candidate = key;
        if (agreeing < seeks.length) continue;
        if (!except.has(key)) keys.push(key);
        candidate += step;
        agreeing = 0;
        break;
      }
    }
    return keys;
  });
}
