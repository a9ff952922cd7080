import { isBlank, type Row } from './grid.js';
import { isNumber } from './number.js';

export type Kind = 'blank' | 'number' | 'date' | 'truth' | 'address' | 'text';

/** What a cell looks like, with no schema to go by. Names, titles and notes are text; data often is not. */
export function kindOf(cell: string): Kind {
  const text = cell.trim();
  if (isBlank(text)) return 'blank';
  if (/^(true|false)$/i.test(text)) return 'truth';
  if (/^([^\s@]+@[^\s@]+\.\w+|https?:\/\/\S+)$/.test(text)) return 'address';
  if (/^\d{1,4}([-/.])\d\d?\1\d{1,4}([T ].*)?$/.test(text)) return 'date';
  return isNumber(text) ? 'number' : 'text';
}

/** The kind that most of each column's filled cells have. */
export function columnKinds(rows: readonly Row[], width: number): Kind[] {
  const sample = rows.slice(0, 50);
  return Array.from({ length: width }, (_, at) => {
    const kinds = sample.map((row) => kindOf(row.cells[at] ?? '')).filter((kind) => kind !== 'blank');
    const usual = kinds.find((kind) => kinds.filter((other) => other === kind).length * 2 > kinds.length);
    return usual ?? (kinds.length === 0 ? 'blank' : 'text');
  });
}

export function isData(kind: Kind): boolean {
  return kind !== 'blank' && kind !== 'text';
}
