import { quote, TableError } from './error.js';
import { matchName } from './names.js';
import { type Dialect, isBlank, type Row, sampleRecords } from './records.js';
import { LINE_BREAK } from './text.js';

const DELIMITERS = [',', ';', '\t', '|'];
const SEARCHED_RECORDS = 100;

export interface LayoutHints {
  readonly columns?: readonly string[];
  readonly delimiter?: string;
  readonly headerLine?: number;
}

export interface Layout extends Dialect {
  readonly header: Row;
  /** Where the header starts in the file's text. */
  readonly offset: number;
  /** What stands above the header, empty rows aside. */
  readonly preamble: readonly Row[];
  /** Whether every line ends in a space, which then belongs to no cell. */
  readonly trailingSpace: boolean;
}

interface Guess {
  readonly delimiter: string;
  readonly header: Row;
  readonly rows: readonly Row[];
  /** Compared from the left; higher is likelier. */
  readonly score: readonly number[];
}

/** Finds the delimiter and the header in the start of a file. */
export function detectLayout(head: string, hints: LayoutHints): Layout {
  const excelHint = /^"?sep=(.)"?[ \t]*[\r\n]/i.exec(head)?.[1];
  const stated = hints.delimiter === undefined ? excelHint : checkDelimiter(hints.delimiter);
  const firstLine = hints.headerLine ?? (excelHint ? 2 : 1);
  const text = head.slice(offsetOfLine(head, firstLine));
  const guesses = (stated ? [stated] : DELIMITERS).flatMap((delimiter) =>
    guessHeaders(sampleRecords(text, { delimiter, padded: false }, firstLine, SEARCHED_RECORDS), delimiter, hints),
  );
  const [best] = guesses.sort((a, b) => b.score.map((n, at) => n - (a.score[at] ?? 0)).find((gap) => gap !== 0) ?? 0);
  if (!best) throw noHeader(text, firstLine, hints);

  const { delimiter, rows } = best;
  const { line, cells } = best.header;
  const offset = offsetOfLine(head, line);
  const padded = cells.length > 1 && cells.slice(1).every((cell) => cell.startsWith(' '));
  const [header = best.header] = sampleRecords(head.slice(offset), { delimiter, padded }, line, 1);
  const preamble = rows.filter((row) => row.line < line && filled(row) > 0);
  const table = rows.filter((row) => row.line >= line && filled(row) > 0);
  const trailingSpace = table.every((row) => row.cells.at(-1)?.endsWith(' '));
  return { delimiter, padded, header, offset, preamble, trailingSpace };
}

function guessHeaders(rows: readonly Row[], delimiter: string, hints: LayoutHints): Guess[] {
  const guesses: Guess[] = [];
  let widestAbove = 0;
  for (const [at, header] of rows.entries()) {
    const names = filled(header);
    const above = rows[at - 1];
    // A row under one as full as itself is data, whatever it says. Otherwise a cell that happened to hold a wanted name
    // would turn every row above it into a title.
    const standsOut = names > widestAbove || (above !== undefined && filled(above) === 0);
    widestAbove = Math.max(widestAbove, names);
    if (names === 0 || !standsOut) continue;
    if (hints.headerLine !== undefined && header.line !== hints.headerLine) break;
    guesses.push({ delimiter, header, rows, score: score(header, rows.slice(at + 1), hints.columns ?? []) });
  }
  return guesses;
}

function score(header: Row, rest: readonly Row[], wanted: readonly string[]): number[] {
  const width = header.cells.length;
  const below = rest.filter((row) => filled(row) > 0);
  const known = wanted.filter((name) => matchName(name, header.cells).length > 0).length;
  const fits = below.filter((row) => row.cells.length === width).length * 2 >= below.length;
  // A spreadsheet pads a title with empty cells, while a data frame leaves only its index column unnamed.
  const named = filled(header) * 2 > width || (filled(header) === width - 1 && header.cells[0] === '');
  const tabular = width > 1 && fits && named && (below.length > 0 || header.line === 1);
  // Export details such as "Region,all" can hold a wanted name too, and an empty row parts them from the table.
  const attached = known > 0 && rest[0] === below[0];
  return [known, Number(tabular), Number(attached), -header.line, width];
}

function filled(row: Row): number {
  return row.cells.filter((cell) => !isBlank(cell)).length;
}

function offsetOfLine(text: string, line: number): number {
  if (line === 1) return 0;
  let reached = 1;
  for (const { index, 0: lineBreak } of text.matchAll(LINE_BREAK)) {
    if (++reached === line) return index + lineBreak.length;
  }
  return text.length;
}

function checkDelimiter(delimiter: string): string {
  if (delimiter === 'tab' || delimiter === '\\t') return '\t';
  if (/^[^"\r\n]$/u.test(delimiter)) return delimiter;
  throw new TableError(`${quote(delimiter)} cannot separate cells`, {
    option: 'delimiter',
    value: 'one character, or "tab"',
  });
}

function noHeader(text: string, line: number, hints: LayoutHints): TableError {
  if (hints.headerLine !== undefined) {
    return new TableError(`Line ${line} holds no header`, { option: 'headerLine', value: 'the line of column names' });
  }
  return new TableError(text.includes('"') ? `Line ${line}: a quote is never closed` : 'The file is empty');
}
