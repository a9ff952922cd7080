import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { nearNames } from '../model/near-names.js';
import { dataRows, leftOut } from './data-rows.js';
import { openDelimited } from './delimited.js';
import { quote, TableError } from './error.js';
import { type ByteSource, cellAt, cellError, type Grid, type GridRow, type Row } from './grid.js';
import { matchName } from './names.js';
import { NumberColumn } from './number.js';
import type { GridOptions, TableOptions } from './options.js';
import { TextFile } from './text.js';

/** A delimited file or a sheet. Each iteration streams its data rows from the start; between them nothing is held open. */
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

/** A file that is not on this disk, such as an upload. */
export interface TableSource {
  readonly size: number;
  /** Gives its bytes from the start. It is called once for each pass over the file. */
  read(): AsyncIterable<Uint8Array>;
}

/** Opens a CSV file or a workbook as people save them. Whatever cannot be read with certainty is a `TableError`. */
export async function openTable(pathOrSource: string | TableSource, options: TableOptions = {}): Promise<Table> {
  const file = typeof pathOrSource === 'string' ? await localFile(pathOrSource) : pathOrSource;
  const progress = { bytes: file.size, bytesRead: 0 };
  const source = async function* (): AsyncGenerator<Uint8Array> {
    progress.bytesRead = 0;
    for await (const chunk of file.read()) {
      progress.bytesRead += chunk.length;
      yield chunk;
    }
  };
  const onProgress = (share: number): void => {
    progress.bytesRead = Math.round(share * file.size);
  };
  const grid = (await isWorkbook(source))
    ? await openSheet(source, options, onProgress)
    : await openDelimited(new TextFile(source, options), options);
  progress.bytesRead = 0;
  return new GridTable(grid, options, progress);
}

async function localFile(path: string): Promise<TableSource> {
  const file = await stat(path);
  if (!file.isFile()) throw new TableError('A table must be a regular file, not a folder or a pipe');
  return { size: file.size, read: () => createReadStream(path) };
}

export async function isWorkbook(source: ByteSource): Promise<boolean> {
  let start = '';
  for await (const chunk of source()) {
    start += Buffer.from(chunk.subarray(0, 4)).toString('hex');
    if (start.length >= 8) break;
  }
  return start.startsWith('504b0304');
}

/** Loads the workbook libraries only for a workbook, so that a task which imports this module starts quickly. */
export async function openSheet(
  source: ByteSource,
  options: GridOptions,
  onProgress?: (share: number) => void,
): Promise<Grid> {
  return (await import('./workbook/choose-sheet.js')).chooseSheet(source, options, onProgress);
}

export class GridTable implements Table {
  readonly header: readonly string[];
  readonly headerLine: number;
  readonly #numbers: NumberColumn[] = [];

  constructor(
    readonly grid: Grid,
    private readonly options: GridOptions,
    private readonly progress = { bytes: 0, bytesRead: 0 },
  ) {
    const names = grid.header.cells.map((name) => name.trim());
    this.header = names.slice(0, names.findLastIndex((name) => name !== '') + 1);
    this.headerLine = grid.header.line;
    for (const row of grid.preamble) options.onSkip?.(leftOut(row, 'it is above the header', options));
  }

  get bytes(): number {
    return this.progress.bytes;
  }

  get bytesRead(): number {
    return this.progress.bytesRead;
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

  number(row: GridRow, column: number): number | undefined {
    this.checkCalculated(row, column);
    this.#numbers[column] ??= new NumberColumn({
      name: this.header[column] ?? '',
      decimal: this.options.decimal,
      sample: this.grid.sample.map((sampled) => cellAt(sampled, column)),
      pointByDefault: this.grid.delimiter === ',',
    });
    return this.#numbers[column].read(cellAt(row, column));
  }

  checkCalculated(row: GridRow, column: number): void {
    if (row.stored?.[column] !== 'uncalculated') return;
    const problem = 'is a formula that was saved without its value. Open the workbook in a spreadsheet, and save it';
    throw cellError(cellAt(row, column), this.header[column] ?? '', problem);
  }

  /** @param required The columns that a line must reach, if it has no delimiter at all. */
  rows(required: readonly string[]): AsyncGenerator<GridRow> {
    const needed = Math.max(0, ...required.flatMap((name) => matchName(name, this.header))) + 1;
    return dataRows(this.grid, this.header, needed, this.options);
  }

  [Symbol.asyncIterator](): AsyncGenerator<GridRow> {
    return this.rows(this.options.columns ?? []);
  }
}
