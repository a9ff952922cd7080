import { stat } from 'node:fs/promises';
import { nearNames } from '../model/near-names.js';
import { quote, TableError } from './error.js';
import { detectLayout, type Layout } from './layout.js';
import { matchName } from './names.js';
import { type DecimalMark, NumberColumn } from './number.js';
import { isBlank, type Row, sampleRecords, streamRecords } from './records.js';
import { streamText } from './text.js';

export type { Row };

export interface TableOptions {
  /** Names that the header is expected to hold. They tell it from a title above it; none is required to be there. */
  readonly columns?: readonly string[];
  /** For a file with no byte-order mark. UTF-8 by default. */
  readonly encoding?: string;
  /** One character, or "tab". By default whichever of comma, semicolon, tab and bar fits. */
  readonly delimiter?: string;
  /** By default each column's own numbers show it. */
  readonly decimal?: DecimalMark;
  /** The line of the column names, from 1. */
  readonly headerLine?: number;
  /** What to do with a last row that looks like a total. By default it is an error. */
  readonly totalRow?: 'skip' | 'keep';
  /** Hears of each line that holds text and is left out, such as a title. */
  readonly onSkip?: (message: string) => void;
}

/** A delimited file. Each iteration streams its data rows from the start; between them nothing is held open. */
export interface Table extends AsyncIterable<Row> {
  /** The column names, trimmed. Every row has one cell for each. A column may be unnamed. */
  readonly header: readonly string[];
  readonly headerLine: number;
  readonly bytes: number;
  /** How far the latest iteration has read. */
  readonly bytesRead: number;
  /** The position of a column, whatever its case and spacing. Throws unless there is exactly one. */
  column(name: string): number;
  /** A cell as a number, or undefined if it is blank. Throws if it is no number, or could be either of two. */
  number(row: Row, column: number): number | undefined;
}

const HEAD_CHARACTERS = 256 * 1024;
const SAMPLED_ROWS = 1000;
const TOTAL_LABEL = /^((grand )?totals?|sum|summe|gesamt|totale|totaal|итого|合計|合计):?$/i;

/** Opens a CSV or similar file as people save them. Whatever cannot be read with certainty is a `TableError`. */
export async function openTable(path: string, options: TableOptions = {}): Promise<Table> {
  const file = await stat(path);
  if (!file.isFile()) throw new TableError('A table must be a regular file, not a folder or a pipe');
  let head = '';
  for await (const text of streamText(path, { encoding: options.encoding })) {
    head += text;
    if (head.length >= HEAD_CHARACTERS) break;
  }
  const layout = detectLayout(head, options);
  for (const row of layout.preamble) options.onSkip?.(skipped(row, 'it is above the header'));
  return new FileTable(path, file.size, head, layout, options);
}

class FileTable implements Table {
  readonly header: readonly string[];
  readonly headerLine: number;
  bytesRead = 0;
  readonly #numbers: NumberColumn[] = [];

  constructor(
    private readonly path: string,
    readonly bytes: number,
    private readonly head: string,
    private readonly layout: Layout,
    private readonly options: TableOptions,
  ) {
    const names = layout.header.cells.map((name) => name.trim());
    this.header = names.slice(0, names.findLastIndex((name) => name !== '') + 1);
    this.headerLine = layout.header.line;
  }

  column(name: string): number {
    const [found, ...others] = matchName(name.trim(), this.header);
    const where = `Line ${this.headerLine}`;
    if (others.length > 0) throw new TableError(`${where}: ${others.length + 1} columns are named ${quote(name)}`);
    if (found !== undefined) return found;
    const [near] = nearNames(name, this.header);
    const names = this.header.slice(0, 30).map(quote).join(', ');
    const hint = near === undefined ? '' : ` (the nearest is ${quote(near)})`;
    throw new TableError(`${where}: no column is named ${quote(name)}${hint}. The header has ${names}`);
  }

  number(row: Row, column: number): number | undefined {
    this.#numbers[column] ??= this.#numberColumn(column);
    return this.#numbers[column].read({ line: row.line, text: row.cells[column] ?? '' });
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Row> {
    // Each row waits for the next, since only the last can be a total.
    let held: Row | undefined;
    for await (const record of streamRecords(this.#textFromHeader(), this.layout, this.headerLine)) {
      if (record.line === this.headerLine || record.cells.every(isBlank)) continue;
      const row = this.#fit(record);
      if (row.cells.length > 1 && row.cells.every((cell, at) => cell.trim() === this.header[at])) {
        this.options.onSkip?.(skipped(row, 'it repeats the header'));
        continue;
      }
      if (held) yield held;
      held = row;
    }
    if (held && this.#keepsLast(held)) yield held;
  }

  async *#textFromHeader(): AsyncGenerator<string> {
    const onRead = (bytes: number): void => {
      this.bytesRead = bytes;
    };
    let ahead = this.layout.offset;
    for await (const text of streamText(this.path, { encoding: this.options.encoding, onRead })) {
      if (ahead < text.length) yield text.slice(Math.max(0, ahead));
      ahead -= text.length;
    }
  }

  #fit({ line, cells }: Row): Row {
    const width = this.header.length;
    if (cells.length < width || !cells.slice(width).every(isBlank)) {
      const { delimiter } = this.layout;
      const count = `${cells.length} ${cells.length === 1 ? 'cell' : 'cells'}`;
      const problem = `Line ${line}: ${quote(cells.join(delimiter))} has ${count}, and the header on line ${this.headerLine} has ${width}`;
      if (cells.length < width) throw new TableError(problem);
      throw new TableError(`${problem}. Put quotes around a value that holds ${quote(delimiter)}`);
    }
    const kept = cells.slice(0, width);
    if (this.layout.trailingSpace && cells.length === width) kept[width - 1] = kept[width - 1]?.trimEnd() ?? '';
    return { line, cells: kept };
  }

  #keepsLast(row: Row): boolean {
    const [label = '', ...figures] = row.cells.filter((cell) => !isBlank(cell)).map((cell) => cell.trim());
    const isTotal = TOTAL_LABEL.test(label) && figures.length > 0 && figures.every((cell) => /\d/.test(cell));
    if (!isTotal || this.options.totalRow === 'keep') return true;
    if (this.options.totalRow !== 'skip') {
      throw new TableError(`Line ${row.line}: the last row, ${quote(label)}, looks like a total of the others`, {
        option: 'totalRow',
        value: '"skip" to leave it out, or "keep" if it is data',
      });
    }
    this.options.onSkip?.(skipped(row, 'it is a total'));
    return false;
  }

  #numberColumn(column: number): NumberColumn {
    const { layout, head } = this;
    const rows = sampleRecords(head.slice(layout.offset), layout, this.headerLine, SAMPLED_ROWS);
    // The head may end in the middle of a number, and "1,2" would prove what "1,234" does not.
    const whole = rows.slice(1, head.length >= HEAD_CHARACTERS ? -1 : undefined);
    return new NumberColumn({
      name: this.header[column] ?? '',
      decimal: this.options.decimal,
      sample: whole.map(({ line, cells }) => ({ line, text: cells[column] ?? '' })),
      pointByDefault: layout.delimiter === ',',
    });
  }
}

function skipped(row: Row, reason: string): string {
  return `Line ${row.line}, ${quote(row.cells.join(' ').trim())}, is left out: ${reason}`;
}
