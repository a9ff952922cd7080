import { filledCells, type Grid, type GridRow, isBlank, type Row } from './grid.js';
import { columnKinds, isData, type Kind, kindOf } from './kinds.js';
import { fold } from './names.js';

export type Role = 'data' | 'repeated header' | 'other header' | 'total' | 'note';

const TOTAL_WORDS =
  '(sub|grand)?[ -]?totals?|sum|(zwischen|gesamt|end)?summe|gesamt|(sous-)?total|total g[ée]n[ée]ral|somme|suma|soma|(sub)?totale|(sub)?totaal|totalt|summa|razem|celkem|toplam|итого|всего|[合小総总][計计]|합계|소계';
const TOTAL_LABEL = new RegExp(`^(${TOTAL_WORDS}):?$`, 'i');
/** As in "North Total" or "Total (4 rows)", which could also be the name of a company. */
const TOTAL_MENTION = new RegExp(`(^|\\s)(${TOTAL_WORDS}|ergebnis|average|count)([\\s:(]|$)`, 'i');
const FOOTER =
  /^(# |\/\/ |```|[-=_*]{3,}$|\(?\d+ (rows?|records?)\b|page \d|end of |(notes?|source|stand|quelle)\s*:|(exported|generated|printed|created|downloaded|erstellt|exporté)( (on|at|by|from|am|le)\b|:| \d))/i;
const PROSE = /^(?=.{12})(?=.*\p{L}{4}).*\S\s+\S/su;

/** Tells data from the other rows that people put under a header. It must be shown every row, in order. */
export class RowRoles {
  readonly #names: ReadonlySet<string>;
  readonly #foldedHeader: readonly string[];
  readonly #kinds: readonly Kind[];
  /** For each column, whether its values in the fuller rows are sentences too. */
  readonly #wordy: readonly boolean[];
  readonly #loneCellsAreRare: boolean;
  /** Each number column's sum over the data so far. */
  readonly #sums: number[] = [];
  #dataRows = 0;
  #firstColumnHadBlank = false;

  constructor(
    private readonly header: readonly string[],
    { sample }: Grid,
    expected: readonly string[],
  ) {
    this.#foldedHeader = header.map(fold);
    this.#names = new Set([...this.#foldedHeader, ...expected.map(fold)]);
    this.#kinds = columnKinds(sample, header.length);
    const fuller = sample.filter((row) => filledCells(row).length > 1);
    this.#wordy = header.map((_, at) => fuller.some((row) => /\S\s+\S/.test(row.cells[at] ?? '')));
    this.#loneCellsAreRare = fuller.length > 0 && sample.length - fuller.length <= Math.max(2, sample.length / 20);
  }

  /** @param setApart Whether an empty row or a total stands above it. */
  roleOf(row: GridRow, setApart: boolean): Role {
    const cells = filledCells(row).map((cell) => cell.trim());
    const role = this.#headerRole(row, cells, setApart) ?? this.#otherRole(row, cells, setApart);
    if (role === 'data') this.#count(row);
    return role;
  }

  #headerRole(row: Row, cells: readonly string[], setApart: boolean): Role | undefined {
    // A header has a name in one of its first two cells. Looking no further keeps the usual row cheap.
    if (cells.slice(0, 2).some((cell) => cell.length < 80 && this.#names.has(fold(cell)))) {
      const folded = row.cells.map(fold);
      const repeats = cells.length <= this.header.length && this.#foldedHeader.every((name, at) => folded[at] === name);
      if (repeats) return this.header.length > 1 ? 'repeated header' : 'note';
      const names = new Set(folded.filter((name) => name !== '' && this.#names.has(name)));
      if (names.size > 1 && names.size * 2 > cells.length) return 'other header';
    }
    // A row of units stands right under the header, and the header of another table stands apart.
    const isUnits = this.#dataRows === 0 && isBlank(row.cells[0] ?? '');
    if (!isUnits && !(setApart && this.#dataRows > 0 && cells.length > 1)) return undefined;
    const textOverData = this.#kinds.some(
      (kind, at) => isData(kind) && /\p{L}{2}|[\p{Sc}%([]/u.test(row.cells[at] ?? ''),
    );
    if (!textOverData || !cells.every((cell) => kindOf(cell) === 'text')) return undefined;
    // Skipping another table's header as a note would let its rows run.
    return isUnits || FOOTER.test(cells.join(': ')) ? 'note' : 'other header';
  }

  #otherRole(row: GridRow, cells: readonly string[], setApart: boolean): Role {
    if (this.#isTotal(row, cells)) return 'total';
    const [first = '', second] = cells;
    if (cells.length === 2) return this.#isExportDetail(row, first, second ?? '') ? 'note' : 'data';
    if (cells.length > 2) return 'data';
    if (FOOTER.test(first)) return 'note';
    const at = row.cells.findIndex((cell) => !isBlank(cell));
    const kind = this.#kinds[at] ?? 'text';
    const isText = kindOf(first) === 'text' && /\p{L}{4}/u.test(first);
    if (this.header.length === 1) return isText && setApart && (isData(kind) || PROSE.test(first)) ? 'note' : 'data';
    const standsOut = isData(kind) || (setApart && this.#loneCellsAreRare) || (PROSE.test(first) && !this.#wordy[at]);
    return isText && standsOut ? 'note' : 'data';
  }

  #isExportDetail(row: Row, label: string, value: string): boolean {
    if (!FOOTER.test(`${label.replace(/:$/, '')}: ${value}`)) return false;
    return this.header.length > 2 || kindOf(row.cells[1] ?? '') !== this.#kinds[1];
  }

  #isTotal(row: GridRow, cells: readonly string[]): boolean {
    const [label = '', ...figures] = cells;
    if (TOTAL_MENTION.test(label)) {
      const onlyFigures = figures.every((cell) => /^=|\d/.test(cell));
      const sparse = cells.length < this.header.length;
      if (TOTAL_LABEL.test(label) && (onlyFigures || sparse)) return true;
      return (onlyFigures && sparse) || /^(sub|grand) ?total|total\s*[:(]|\stotal$/i.test(label) || this.#addsUp(row);
    }
    const unlabelled = isBlank(row.cells[0] ?? '') && !this.#firstColumnHadBlank && this.#dataRows > 1;
    return unlabelled && (cells.some((cell) => TOTAL_LABEL.test(cell)) || this.#addsUp(row));
  }

  #addsUp(row: GridRow): boolean {
    const formulas = row.cells.some((cell, at) => row.stored?.[at] === 'uncalculated' && cell.startsWith('=SU'));
    return formulas || this.#sums.some((sum, at) => sum !== 0 && Math.abs(roughNumber(row.cells[at]) - sum) < 0.005);
  }

  #count(row: Row): void {
    this.#dataRows++;
    this.#firstColumnHadBlank ||= isBlank(row.cells[0] ?? '');
    for (const [at, kind] of this.#kinds.entries()) {
      if (kind === 'number') this.#sums[at] = (this.#sums[at] ?? 0) + (roughNumber(row.cells[at]) || 0);
    }
  }
}

/** Good enough to notice a sum: the last mark is decimal unless three digits follow it. */
function roughNumber(text = ''): number {
  const plain = Number(text);
  if (!Number.isNaN(plain)) return plain;
  const [, whole = '', fraction = ''] = /^(.*?)(?:[.,](\d\d?))?\D*$/s.exec(text.slice(0, 40)) ?? [];
  return Number(`${whole.replace(/[^\d-]/g, '')}.${fraction}`);
}
