import { appendFileSync, fstatSync, ftruncateSync } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import { Option } from 'commander';
import { messageOf } from '../model/errors.js';
import { UsageError } from './exit.js';
import { jsonText, print, printableLines } from './terminal.js';

export interface OutputFlags {
  output?: string;
  format?: 'jsonl' | 'csv';
}

const FLUSH_CHARACTERS = 64 * 1024;

/**
 * Where a spreadsheet would see a formula begin. One that splits on semicolons or tabs takes no notice of our quotes, so
 * for it a cell also begins after each of those, and after each line break.
 */
const FORMULA_START = /(^|[;\t\n])(?=[ "\u00a0\u3000]*[=+\-@＝＋－＠])/g;

export function formatOption(): Option {
  return new Option('--format <format>', 'jsonl, unless --output ends in .csv').choices(['jsonl', 'csv']);
}

export function csvCell(value: unknown): string {
  if (value === undefined) return '';
  if (typeof value === 'number' || typeof value === 'boolean' || value === null) return String(value);
  const text = typeof value === 'string' ? printableLines(value) : jsonText(value);
  return `"${text.replace(FORMULA_START, "$1'").replaceAll('"', '""')}"`;
}

/** Writes records as JSON Lines or CSV, to a file or to stdout. What the file held stays until `begin`. */
export class RecordFile<T extends object> {
  private pending = '';
  private begun = false;

  private constructor(
    private readonly file: FileHandle | undefined,
    /** Absent for JSON Lines. */
    private readonly csvColumns: readonly (keyof T & string)[] | undefined,
  ) {}

  static async open<T extends object>(
    { output, format }: OutputFlags,
    csvColumns: readonly (keyof T & string)[],
  ): Promise<RecordFile<T>> {
    const csv = format ? format === 'csv' : /\.csv$/i.test(output ?? '');
    const file = output
      ? await open(output, 'a').catch((error: unknown) => {
          throw new UsageError(`cannot write --output: ${messageOf(error)}`);
        })
      : undefined;
    return new RecordFile<T>(file, csv ? csvColumns : undefined);
  }

  begin(): void {
    const { file, csvColumns } = this;
    if (this.begun) return;
    this.begun = true;
    if (file && fstatSync(file.fd).isFile()) ftruncateSync(file.fd);
    // Without the byte-order mark Excel reads a file in the local code page.
    if (csvColumns) this.pending = `${file ? '\ufeff' : ''}${csvColumns.join(',')}\n`;
    // Ctrl-C exits at once.
    if (file) process.once('exit', this.flushFile);
  }

  async write(record: T): Promise<void> {
    this.begin();
    this.pending += `${this.csvColumns?.map((column) => csvCell(record[column])).join(',') ?? jsonText(record)}\n`;
    if (!this.file || this.pending.length >= FLUSH_CHARACTERS) await this.flush();
  }

  async close(): Promise<void> {
    try {
      await this.flush();
    } finally {
      await this.file?.close();
    }
  }

  private async flush(): Promise<void> {
    if (this.file) this.flushFile();
    else if (this.pending !== '') await print(this.take().slice(0, -1));
  }

  private readonly flushFile = (): void => {
    if (this.file && this.pending !== '') appendFileSync(this.file.fd, this.take());
  };

  private take(): string {
    const text = this.pending;
    this.pending = '';
    return text;
  }
}
