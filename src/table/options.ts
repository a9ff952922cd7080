import type { Secrecy } from './error.js';
import type { DecimalMark } from './number.js';

export interface TableOptions {
  /** Names that the header is expected to hold. They tell it from a title above it; none is required to be there. */
  readonly columns?: readonly string[];
  /** For a file with no byte-order mark. By default UTF-8, or the code page that the text shows. */
  readonly encoding?: string;
  /** One character, or "tab". By default whichever of comma, semicolon, tab and bar fits. */
  readonly delimiter?: string;
  /** By default each column's own numbers show it. */
  readonly decimal?: DecimalMark;
  /** The line of the column names, from 1. */
  readonly headerLine?: number;
  /** The last line to read. */
  readonly lastLine?: number;
  /** What to do with rows that look like a total or a subtotal. By default they are an error. */
  readonly totalRow?: 'skip' | 'keep';
  /** What to do with rows that look like a footer, a heading or a comment. By default they are an error. */
  readonly noteRow?: 'skip' | 'keep';
  /** What to do with rows that a workbook hides or filters out. By default they are an error. */
  readonly hiddenRows?: 'skip' | 'keep';
  /** A workbook's sheet, by its name or its position from 1. By default the only one that holds the table. */
  readonly sheet?: string | number;
  /** The most bytes that a workbook may unpack to. 256 MiB by default. */
  readonly maxUnpacked?: number;
  /** Hears of each line that holds text and is left out, such as a title. */
  readonly onSkip?: (message: string) => void;
  /** Hears of what else was decided for the user, such as the code page or the sheet. */
  readonly onRemark?: (message: string) => void;
}

export type GridOptions = TableOptions & Secrecy;
