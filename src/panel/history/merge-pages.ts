import type { Page } from '../ui/paged.js';

export interface Position {
  /** For each listing, the page that holds its next row. */
  readonly tokens: readonly string[];
  /** Rows at or after this place in the order have been shown. */
  readonly shownDownTo?: string;
}

export const START: Position = { tokens: [] };

/** Merges one page of each of several listings, all newest first. It leaves out rows that a later page might precede. */
export function mergePages<Row>(
  from: Position,
  pages: readonly Page<Row>[],
  orderOf: (row: Row) => string,
): { rows: Row[]; next?: Position } {
  const { shownDownTo } = from;
  // A listing that has more is known only down to its last row. With no rows, nothing is known of it.
  const reaches = pages.map(({ rows, nextToken }) => {
    const last = rows.at(-1);
    return nextToken ? (last === undefined ? '\uffff' : orderOf(last)) : '';
  });
  const horizon = reaches.toSorted().at(-1) ?? '';
  const rows = pages
    .flatMap((page) => page.rows)
    .filter((row) => orderOf(row) >= horizon && (shownDownTo === undefined || orderOf(row) < shownDownTo))
    .sort((a, b) => (orderOf(a) < orderOf(b) ? 1 : -1));
  if (horizon === '') return { rows };
  const tokens = pages.map(({ nextToken }, index) =>
    reaches[index] === horizon ? nextToken : (from.tokens[index] ?? ''),
  );
  return {
    rows,
    next: { tokens, shownDownTo: shownDownTo !== undefined && shownDownTo < horizon ? shownDownTo : horizon },
  };
}
