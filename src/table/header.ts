/**
 * Finds the header in two steps. Every early row, under every delimiter, is ranked as a candidate. The best is then
 * questioned, since the best of some bad candidates would start wrong jobs: does it look like data, or does what it
 * would leave out?
 */
import { choose, excerpt, type Secrecy, TableError } from './error.js';
import { filledCells, isBlank, type Row, rowLabel } from './grid.js';
import { columnKinds, isData, kindOf } from './kinds.js';
import { fold } from './names.js';
import type { GridOptions } from './options.js';

export const SEARCHED_ROWS = 100;

type Hints = Pick<GridOptions, 'columns' | 'headerLine' | 'hasSecrets'>;

export interface Candidate {
  readonly header: Row;
  readonly delimiter?: string;
  /** The rows above and below it that hold text. */
  readonly preamble: readonly Row[];
  readonly below: readonly Row[];
  /** How many of the expected names it holds. */
  readonly known: number;
  /** Whether the rows below it have its shape. */
  readonly tabular: boolean;
  /** Compared from the left; higher is likelier. */
  readonly score: readonly number[];
}

/** A delimiter inside a name shows that the line was split on the wrong one. Prose has a space after it. */
const UNSPLIT = /[,;|]\S|\t/;

export function headerCandidates(rows: readonly Row[], hints: Hints, delimiter?: string): Candidate[] {
  const wanted = new Set(hints.columns?.map(fold));
  const full = rows.filter((row) => filledCells(row).length > 0);
  const counts = full.map((row) => filledCells(row).length);
  return full.flatMap((header, at): Candidate[] => {
    if (hints.headerLine !== undefined && header.line !== hints.headerLine) return [];
    const names = filledCells(header);
    const known = new Set(names.map(fold).filter((name) => wanted.has(name))).size;
    const [preamble, below] = [full.slice(0, at), full.slice(at + 1)];
    const afterGap = rows[rows.indexOf(header) - 1] !== full[at - 1];
    // A row under one as full as itself is data, unless it holds the names that are looked for.
    const standsOut = afterGap || counts.slice(0, at).every((count) => count < names.length);
    if (!standsOut && known === 0 && hints.headerLine === undefined) return [];

    // A spreadsheet pads a title with empty cells, while a data frame leaves only its index column unnamed.
    const width = names.length + Number(isBlank(header.cells[0] ?? ''));
    const fitting = counts.slice(at + 1).filter((count, next) => count <= width && below[next]?.cells.length !== 1);
    const tabular = header.cells.length > 1 && fitting.length * 2 >= below.length && (below.length > 0 || at === 0);
    const named = names.every((name) => kindOf(name) === 'text');
    const split = !names.some((name) => UNSPLIT.test(name));
    // Export details such as "Region,all" can hold a wanted name too, and an empty row parts them from the table.
    const attached = below.length > 0 && rows[rows.indexOf(header) + 1] === below[0];
    const score = [known, tabular && width > 1, split, named, attached, -header.line, header.cells.length].map(Number);
    return [{ header, delimiter, preamble, below, known, tabular, score }];
  });
}

export function likeliestFirst(a: Candidate, b: Candidate): number {
  return b.score.map((points, at) => points - (a.score[at] ?? 0)).find((gap) => gap !== 0) ?? 0;
}

/** Throws a question unless the candidate is certain to be the header. */
export function confirmHeader(candidate: Candidate, hints: Hints): void {
  if (hints.headerLine !== undefined) return;
  const { header, preamble, known } = candidate;
  const itself = {
    value: header.line,
    meaning: `if ${excerpt(filledCells(header).join(' '), hints)} names the columns`,
  };
  const value = known === 0 ? header.cells.find((cell) => isData(kindOf(cell))) : undefined;
  if (value !== undefined) {
    const problem = `${rowLabel(header, hints)} holds ${excerpt(value, hints)}, which is no column name, so the file seems to have no header. Add one`;
    throw new TableError(problem, choose('headerLine', [itself]));
  }
  const doubtful = preamble.find((row) => couldBelongToTable(row, candidate, hints));
  if (!doubtful) return;
  const first = preamble.find((row) => filledCells(row).length >= filledCells(doubtful).length) ?? doubtful;
  throw new TableError(
    `${rowLabel(doubtful, hints)} looks like part of a table, but the header seems to be below it, on line ${header.line}`,
    choose('headerLine', [
      { value: header.line, meaning: 'to leave out all that is above that line' },
      { value: first.line, meaning: `if ${excerpt(filledCells(first).join(' '), hints)} names the columns` },
    ]),
  );
}

function couldBelongToTable(row: Row, { header, preamble, below, known }: Candidate, hints: Hints): boolean {
  const cells = filledCells(row);
  if (/^\s*(#|```)/.test(cells[0] ?? '')) return false;
  const width = filledCells(header).length;
  const kinds = columnKinds(below, header.cells.length);
  const typed = kinds.flatMap((kind, at) => (isData(kind) ? [kindOf(row.cells[at] ?? '') === kind] : []));
  // Export details are a label and a value, as in "Exported,2026-01-05".
  const isDetail =
    cells.length === 2 && (width > 2 || /:\s*$/.test(cells[0] ?? '')) && kindOf(cells[0] ?? '') === 'text';
  // A comma in a sentence has a space after it, which the table's own commas lack.
  const isSpaced = ({ cells }: Row): boolean =>
    cells.length > 1 && cells.slice(1).every((cell) => cell.startsWith(' '));
  const isTitle = cells.length === 1 ? width > 1 || /\s/.test(cells.join().trim()) : isSpaced(row) && !isSpaced(header);
  if (typed.includes(true) && !isDetail && !isTitle) return true;

  const touches = (other: Row | undefined): boolean => other?.line === row.line + 1;
  const next = preamble[preamble.indexOf(row) + 1];
  const wanted = new Set(hints.columns?.map(fold));
  const isEarlierHeader =
    cells.every((cell) => wanted.has(fold(cell))) || cells.filter((cell) => wanted.has(fold(cell))).length > 1;
  if (isEarlierHeader && touches(next)) return true;
  if (cells.length >= width && !isTitle) {
    const block = preamble.filter((other) => filledCells(other).length >= width).length;
    if (known === 0 || block > (width === 1 ? 1 : 2) || (touches(header) && !typed.includes(false))) return true;
  }
  // With no names to go by and only text below, nothing tells a title from the real header.
  if (known > 0) return false;
  return touches(header) ? typed.length === 0 || !isTitle : !isTitle && !isDetail && cells.length > 1;
}

export function noHeaderAt(line: number): TableError {
  return new TableError(`Line ${line} holds no header`, { option: 'headerLine', value: 'the line of column names' });
}

/** A candidate that holds none of the expected names may be a row of data. */
export function secrecyOf({ known }: Candidate, { hasSecrets }: Hints): Secrecy {
  return { hasSecrets: hasSecrets && known === 0 };
}
