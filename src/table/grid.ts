import { quote, type Remedy, type Secrecy, TableError } from './error.js';

/** Gives a file's bytes from the start. It is called once for each pass over the file. */
export type ByteSource = () => AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

/** One record of a file. A quoted cell may take it over several lines. */
export interface Row {
  /** The line that it starts on, from 1. In a workbook, its row number. */
  readonly line: number;
  readonly cells: readonly string[];
}

/** What a workbook knows of a cell besides its text: its number, or that it is a formula saved without a value. */
export type Stored = number | 'uncalculated' | undefined;

export interface GridRow extends Row {
  readonly stored?: readonly Stored[];
  readonly hidden?: boolean;
  /** Set on a short last line that no line break ends. */
  readonly unterminated?: boolean;
}

export interface Cell {
  readonly line: number;
  readonly text: string;
  readonly stored?: Stored;
}

/** A text file or a sheet whose header has been found. The rows below it are not yet known to be data. */
export interface Grid {
  readonly format: 'csv' | 'xlsx';
  readonly delimiter?: string;
  readonly sheet?: string;
  readonly header: Row;
  /** What stands above the header, empty rows aside. */
  readonly preamble: readonly Row[];
  /** The first rows below the header, empty rows aside. */
  readonly sample: readonly GridRow[];
  /** Every row below the header. A run of empty rows comes as at least one. */
  rows(): AsyncIterable<GridRow>;
}

/** How much of a file is looked at before its rows are read. */
export const SAMPLED_ROWS = 1000;
export const HEAD_CHARACTERS = 256 * 1024;

export function isBlank(cell: string): boolean {
  // DOS programs end a file with Ctrl-Z.
  return cell.trim() === '' || cell === '\x1a';
}

export function filledCells(row: Row): string[] {
  return row.cells.filter((cell) => !isBlank(cell));
}

export function cellAt(row: GridRow, column: number): Cell {
  return { line: row.line, text: row.cells[column] ?? '', stored: row.stored?.[column] };
}

export function cellError({ line, text }: Cell, column: string, problem: string, remedy?: Remedy): TableError {
  return new TableError(`Line ${line}: ${quote(text)} in column ${quote(column)} ${problem}`, remedy);
}

export function rowLabel(row: Row, { hasSecrets }: Secrecy): string {
  if (hasSecrets) return `Line ${row.line}`;
  return `Line ${row.line}, ${quote(filledCells(row).join(' ').trim())},`;
}
