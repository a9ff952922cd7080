import { pipeline, Readable } from 'node:stream';
import { CsvError, type Options, parse } from 'csv-parse';
import { parse as parseAll } from 'csv-parse/sync';
import { countLineBreaks } from './decode.js';
import { excerpt, type Secrecy, TableError } from './error.js';
import type { Row } from './grid.js';

export interface Dialect {
  readonly delimiter: string;
  /** Whether spaces follow each delimiter, and so belong to no cell. */
  readonly padded: boolean;
}

interface Parsed {
  readonly record: string[];
  readonly raw: string;
}

const MAX_ROW_MIB = 16;

function parserOptions({ delimiter, padded }: Dialect): Options {
  return {
    delimiter,
    ltrim: padded,
    record_delimiter: ['\r\n', '\n', '\r'],
    relax_column_count: true,
    relax_quotes: true,
    raw: true,
    max_record_size: MAX_ROW_MIB * 1024 * 1024,
  };
}

/** Numbers records by line. The parser's own count takes a quoted CRLF for two lines. */
class LineCounter {
  constructor(public next: number) {}

  row(cells: readonly string[]): Row {
    const line = this.next;
    this.next += cells.reduce((lines, cell) => lines + countLineBreaks(cell), 1);
    return { line, cells };
  }
}

/** The first records of a text that may be cut short or in another dialect, so nothing in it is an error. */
export function sampleRecords(text: string, dialect: Dialect, firstLine: number, limit: number): Row[] {
  const options = { ...parserOptions(dialect), to: limit, skip_records_with_error: true };
  const lines = new LineCounter(firstLine);
  return (parseAll(text, options) as unknown as Parsed[]).map(({ record }) => lines.row(record));
}

export async function* streamRecords(
  text: AsyncIterable<string>,
  dialect: Dialect,
  firstLine: number,
  secrecy: Secrecy,
): AsyncGenerator<Row> {
  // A failing stream drops the records that it still holds, so lines are counted as records are parsed.
  const lines = new LineCounter(firstLine);
  const toRow = ({ record, raw }: Parsed): Row =>
    lines.row(record.map((cell) => checkQuotes(cell, raw, lines.next, secrecy)));
  const parser = parse({ ...parserOptions(dialect), on_record: toRow as unknown as Options['on_record'] });
  try {
    // An error in any stage destroys the parser, and so is thrown here.
    yield* pipeline(Readable.from(text), parser, () => {});
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    if (error.code === 'CSV_QUOTE_NOT_CLOSED') throw new TableError(`Line ${lines.next}: a quote is never closed`);
    if (error.code !== 'CSV_MAX_RECORD_SIZE') throw new TableError(`Line ${lines.next}: ${error.message}`);
    throw new TableError(`Line ${lines.next}: the row is over ${MAX_ROW_MIB} MiB; is a quote left open?`);
  }
}

/** Relaxed quoting lets `5" disk` through, but would also let a stray opening quote swallow the rows below it. */
function checkQuotes(cell: string, raw: string, line: number, secrecy: Secrecy): string {
  if (!cell.startsWith('"') || raw.includes(`"${cell.replaceAll('"', '""')}"`)) return cell;
  const beforeSpaces = /^"(.*)"[ \t]+$/s.exec(cell)?.[1];
  if (beforeSpaces !== undefined) return beforeSpaces;
  if (countLineBreaks(cell) === 0) return cell;
  throw new TableError(
    `Line ${line}: the quote that opens ${excerpt(cell.slice(1), secrecy)} is not closed where its cell ends`,
  );
}
