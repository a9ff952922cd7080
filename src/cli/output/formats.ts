import { jsonText, printableLines } from '../terminal.js';

export const FORMATS = ['jsonl', 'json', 'csv', 'tsv', 'xlsx'] as const;
export type Format = (typeof FORMATS)[number];

export type Emit = (piece: string | Uint8Array) => void;

/** Turns values into a file's bytes. It never waits, so that a file can be finished while the process exits. */
export interface Encoder<Value> {
  add(value: Value): void;
  end(): void;
}

/**
 * Where a spreadsheet would see a formula begin. One that splits on semicolons or tabs takes no notice of our quotes, so
 * for it a cell also begins after each of those, and after each line break.
 */
const FORMULA_START = /(^|[;\t\n])(?=[ "\u00a0\u3000]*[=+\-@＝＋－＠])/g;

export function csvCell(value: unknown): string {
  if (value === undefined) return '';
  if (typeof value === 'number' || typeof value === 'boolean' || value === null) return String(value);
  // In JSON only a semicolon can come before a formula, and escaping it keeps the value exact.
  const text =
    typeof value === 'string'
      ? printableLines(value).replace(FORMULA_START, "$1'")
      : jsonText(value).replace(FORMULA_START, '\\u003b');
  return `"${text.replaceAll('"', '""')}"`;
}

/** Its first row is the header. */
export function delimitedEncoder(emit: Emit, delimiter: string, byteOrderMark: boolean): Encoder<readonly unknown[]> {
  let first = true;
  const title = (name: unknown): string => (/^\w[\w.]*$/.test(String(name)) ? String(name) : csvCell(name));
  return {
    add(cells) {
      // Without the byte-order mark Excel reads a file in the local code page.
      emit(`${first && byteOrderMark ? '\ufeff' : ''}${cells.map(first ? title : csvCell).join(delimiter)}\n`);
      first = false;
    },
    end() {},
  };
}

export function jsonEncoder(emit: Emit, format: 'json' | 'jsonl'): Encoder<object> {
  if (format === 'jsonl') return { add: (record) => emit(`${jsonText(record)}\n`), end() {} };
  let count = 0;
  return {
    add: (record) => emit(`${count++ === 0 ? '[' : ','}\n${jsonText(record)}`),
    end: () => emit(count === 0 ? '[]\n' : '\n]\n'),
  };
}
