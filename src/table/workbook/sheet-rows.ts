import type { GridRow, Stored } from '../grid.js';
import { damaged } from './archive.js';
import { plainNumber } from './cell-format.js';
import { isSet, type Sheet, unescapeText, type Workbook } from './workbook.js';

const MAX_COLUMNS = 16_384;

interface RawCell {
  readonly column: number;
  readonly type: string;
  readonly style: number;
  value?: string;
  formula?: string;
}

/** For each row, the last row of each merged range that starts in it, by column. */
export type Merges = ReadonlyMap<number, readonly [column: number, lastRow: number][]>;

/** Streams a sheet's rows. A cell that is merged downwards gives its value to each row that it spans. */
export async function* sheetRows(
  workbook: Workbook,
  sheet: Sheet,
  merges: Merges = new Map(),
  onProgress?: (share: number) => void,
): AsyncGenerator<GridRow> {
  const ready: GridRow[] = [];
  let row = { line: 0, cells: [] as string[], stored: [] as Stored[], hidden: false };
  let cell: RawCell = { column: -1, type: 'n', style: 0 };
  let into: 'value' | 'formula' | undefined;
  let inPronunciation = false;
  let spans: { column: number; lastRow: number; text: string; stored: Stored }[] = [];

  const put = (column: number, text: string, stored: Stored): void => {
    if (text === '') return;
    while (row.cells.length < column) row.cells.push('');
    row.cells[column] = text;
    row.stored[column] = stored;
  };
  const endRow = (): void => {
    spans = spans.filter(({ lastRow }) => lastRow >= row.line);
    if (row.cells.length > 0) for (const { column, text, stored } of spans) put(column, text, stored);
    for (const [column, lastRow] of merges.get(row.line) ?? []) {
      spans.push({ column, lastRow, text: row.cells[column] ?? '', stored: row.stored[column] });
    }
    ready.push(row);
  };

  const parsing = workbook.archive.parse(sheet.part, {
    open(name, { r, t = 'n', s, hidden }) {
      inPronunciation ||= name === 'rPh';
      into = name === 'f' ? 'formula' : name === 'v' || (name === 't' && !inPronunciation) ? 'value' : undefined;
      if (into) cell[into] ??= '';
      if (name === 'c') cell = { column: r ? columnOf(r) : cell.column + 1, type: t, style: Number(s ?? 0) };
      if (name !== 'row') return;
      const line = r ? Number(r) : row.line + 1;
      if (!(line > row.line)) throw damaged(`row ${r} is out of order`);
      if (line > row.line + 1) ready.push({ line: line - 1, cells: [] });
      row = { line, cells: [], stored: [], hidden: isSet(hidden) };
      cell = { column: -1, type: 'n', style: 0 };
    },
    text(text) {
      if (into) cell[into] += text;
    },
    close(name) {
      into = undefined;
      if (name === 'rPh') inPronunciation = false;
      if (name === 'row') endRow();
      if (name !== 'c') return;
      const { text, stored } = contentOf(cell, workbook);
      put(cell.column, text, stored);
    },
  });
  for await (const share of parsing) {
    onProgress?.(share);
    yield* ready.splice(0);
  }
}

function contentOf({ type, style, value, formula }: RawCell, workbook: Workbook): { text: string; stored?: Stored } {
  const uncalculated = formula !== undefined && (value === undefined || (value === '' && type !== 'str'));
  if (uncalculated) return { text: `=${formula}`, stored: 'uncalculated' };
  if (!value) return { text: '' };
  if (type === 'b') return { text: String(isSet(value)) };
  if (type === 's') {
    const text = workbook.strings[Number(value)];
    if (text === undefined) throw damaged(`it lacks text number ${value}`);
    return { text };
  }
  if (type !== 'n' || !Number.isFinite(Number(value))) return { text: unescapeText(value) };
  return (workbook.formats[style] ?? plainNumber)(Number(value));
}

function columnOf(reference: string): number {
  let column = 0;
  for (const letter of /^[A-Z]*/.exec(reference)?.[0] ?? '') column = column * 26 + letter.charCodeAt(0) - 64;
  if (column < 1 || column > MAX_COLUMNS) throw damaged(`no cell is called ${reference.slice(0, 20)}`);
  return column - 1;
}

/** A sheet lists its merged ranges after its rows, so they take a pass of their own. It does not parse the rows. */
export async function readMerges({ archive }: Workbook, sheet: Sheet): Promise<Merges> {
  const merges = new Map<number, [number, number][]>();
  let rest = '';
  for await (const [piece] of archive.pieces(sheet.part)) {
    const text = rest + piece;
    const end = Math.max(text.lastIndexOf('<'), text.length - 200);
    rest = text.slice(end);
    const ranges = text.slice(0, end).matchAll(/<(?:\w+:)?mergeCell ref=["']([A-Z]+)(\d+):[A-Z]+(\d+)/g);
    for (const [, letters = '', first, last] of ranges) {
      if (first === last) continue;
      merges.set(Number(first), [...(merges.get(Number(first)) ?? []), [columnOf(letters), Number(last)]]);
    }
  }
  return merges;
}
