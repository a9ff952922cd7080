import { type Connection, LIST, type Value } from './connection.js';

/** The values that each column may have; any, where the list is absent. */
export type Filters = Readonly<Record<string, readonly Value[] | undefined>>;

export interface PrefixIndex {
  readonly table: string;
  /** The table's integer key, by which results are ordered. */
  readonly key: string;
  /** Absent for the primary key. */
  readonly name?: string;
  readonly columns: readonly string[];
  /** The condition of a partial index. */
  readonly where?: string;
}

export interface Search {
  /** Those on columns outside the index are checked row by row. */
  readonly filters: Filters;
  /** Keys to leave out. */
  readonly except?: readonly number[];
  /** Keys; both exclusive. */
  readonly after: number;
  readonly before: number;
  readonly descending: boolean;
  readonly limit: number;
}

/** The first keys that match a search. */
export function searchPrefixes(connection: Connection, index: PrefixIndex, search: Search): number[] {
  return mergePrefixes(connection, index, search, keyQuery(connection, index, search));
}

/** Gives the first keys of one prefix, between two exclusive bounds. */
type KeyQuery = (prefix: readonly Value[], after: number, before: number) => number[];

export function keyQuery(
  connection: Connection,
  index: PrefixIndex,
  search: Omit<Search, 'after' | 'before'>,
): KeyQuery {
  const conditions = [`${index.key} > ?`, `${index.key} < ?`];
  const rest: Value[] = [];
  for (const [column, values] of Object.entries(search.filters)) {
    if (!values || index.columns.includes(column)) continue;
    conditions.push(`+${column} IN ${LIST}`);
    rest.push(JSON.stringify(values));
  }
  if (search.except?.length) {
    conditions.push(`${index.key} NOT IN ${LIST}`);
    rest.push(JSON.stringify(search.except));
  }
  // A bare parameter as the limit would make SQLite plan the statement again on every call.
  const sql = `SELECT ${index.key} FROM ${source(index)}
    WHERE ${[...matching(index), ...conditions].join(' AND ')}
    ORDER BY ${index.key} ${search.descending ? 'DESC' : 'ASC'} LIMIT +?`;
  return (prefix, after, before) => connection.all(sql, ...prefix, after, before, ...rest, search.limit);
}

/**
 * A prefix is one combination of values of an index's columns, and its rows are in key order. Merging the prefixes that
 * match lets one index serve every mix of filters, at a cost that grows with the number of prefixes and not of rows.
 */
export function mergePrefixes(
  connection: Connection,
  index: PrefixIndex,
  search: Search,
  firstKeys: KeyQuery,
): number[] {
  const { filters, descending, limit } = search;
  let { after, before } = search;
  let best: number[] = [];
  for (const prefix of prefixes(connection, index, filters, [])) {
    const keys = firstKeys(prefix, after, before);
    if (keys.length === 0) continue;
    best = best.concat(keys).sort((a, b) => (descending ? b - a : a - b));
    if (best.length < limit) continue;
    best.length = limit;
    if (descending) after = best[limit - 1] as number;
    else before = best[limit - 1] as number;
  }
  return best;
}

/** Walks the index with one seek for each distinct value, skipping the rows between. */
function* prefixes(
  connection: Connection,
  index: PrefixIndex,
  filters: Filters,
  prefix: readonly Value[],
): Generator<readonly Value[]> {
  const column = index.columns[prefix.length];
  if (column === undefined) return yield prefix;
  const given = filters[column];
  if (given) {
    for (const value of new Set(given)) yield* prefixes(connection, index, filters, [...prefix, value]);
    return;
  }
  const seek = (condition: string): string =>
    `SELECT ${column} FROM ${source(index)}
     WHERE ${[...matching(index, prefix.length), condition].join(' AND ')} ORDER BY ${column} LIMIT 1`;
  const next = seek(`${column} >= ?`);
  let value = connection.get<string | null>(seek('TRUE'), ...prefix);
  while (value !== undefined) {
    yield* prefixes(connection, index, filters, [...prefix, value]);
    value = connection.get<string>(next, ...prefix, value === null ? '' : `${value}\0`);
  }
}

/** Conditions on the index's first columns, each with one parameter. */
export function matching(index: PrefixIndex, count = index.columns.length): string[] {
  const conditions = index.columns.slice(0, count).map((column) => `${column} IS ?`);
  return index.where ? [...conditions, index.where] : conditions;
}

function source({ table, name }: PrefixIndex): string {
  return name ? `${table} INDEXED BY ${name}` : table;
}
