import { stripVTControlCharacters } from 'node:util';
import { jsonText, note, paint, print } from './terminal.js';

const MAX_PAGE = 1000;

type FetchPage<T> = (page: { pageSize: number; pageToken?: string }) => Promise<[entries: T[], nextPageToken: string]>;

/** The pages of a list, up to `limit` entries. Says on stderr if it stopped short. */
export async function* pages<T>(fetchPage: FetchPage<T>, limit = Number.POSITIVE_INFINITY): AsyncGenerator<T[]> {
  let left = limit;
  let pageToken: string | undefined;
  do {
    const [entries, next]: [T[], string] = await fetchPage({ pageSize: Math.min(left, MAX_PAGE), pageToken });
    yield entries;
    left -= entries.length;
    pageToken = next;
  } while (pageToken && left > 0);
  if (pageToken) note(`Stopped at ${limit}; --limit shows more.`);
}

/** Cells must be printable already. */
export type Columns<T> = Readonly<Record<string, (entry: T) => string>>;

/** Prints a table, or JSON Lines, a page at a time. */
export async function printList<T>(
  source: AsyncIterable<readonly T[]> | Iterable<readonly T[]>,
  columns: Columns<T>,
  { json, empty }: { json?: boolean; empty: string },
): Promise<void> {
  const widths: number[] = [];
  for await (const entries of source) {
    if (entries.length === 0) continue;
    if (json) {
      await print(entries.map((entry) => jsonText(entry)).join('\n'));
      continue;
    }
    const rows = entries.map((entry) => Object.values(columns).map((cell) => cell(entry) || '-'));
    if (widths.length === 0) rows.unshift(Object.keys(columns).map((title) => paint('dim', title)));
    await print(aligned(rows, widths));
  }
  if (!json && widths.length === 0) note(empty);
}

/** Labels and their values, leaving out those that have none. */
export function details(facts: Readonly<Record<string, string | false | undefined>>): string {
  return aligned(Object.entries(facts).flatMap(([label, value]) => (value ? [[paint('dim', label), value]] : [])));
}

/** Widens `widths` to fit, so that later pages line up with earlier ones where they can. */
export function aligned(rows: readonly (readonly string[])[], widths: number[] = []): string {
  const width = (cell: string): number => stripVTControlCharacters(cell).length;
  for (const row of rows) {
    for (const [at, cell] of row.entries()) widths[at] = Math.max(widths[at] ?? 0, width(cell));
  }
  const padded = (cell: string, at: number): string => cell + ' '.repeat((widths[at] ?? 0) - width(cell));
  return rows.map((row) => row.map(padded).join('  ').trimEnd()).join('\n');
}
