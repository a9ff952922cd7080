import { quote, TableError } from './error.js';

export type DecimalMark = '.' | ',';

/** What a text means under each decimal mark. It is ambiguous where both are set and they differ. */
type Readings = Readonly<Record<DecimalMark, number | undefined>>;

function grammar(decimal: DecimalMark, thousands: DecimalMark): RegExp {
  const grouped = `[1-9]\\d{0,2}(?<gap>[${thousands} '’])\\d{3}(?:\\k<gap>\\d{3})*`;
  const lakhs = `[1-9]\\d?(?:,\\d\\d)+,\\d{3}`;
  const whole = [grouped, ...(thousands === ',' ? [lakhs] : []), '\\d*'].join('|');
  return new RegExp(`^(?<sign>[+-]?)(?<whole>${whole})(?:[${decimal}](?<fraction>\\d*))?(?<exponent>[eE][+-]?\\d+)?$`);
}

const GRAMMARS = { '.': grammar('.', ','), ',': grammar(',', '.') };
const MARK_NAMES = { '.': 'point', ',': 'comma' };

function readings(text: string): Readings {
  const plain = text
    .trim()
    .replace(/[\uff01-\uff5e\u00a0\u2009\u202f]/g, (wide) => wide.normalize('NFKC'))
    .replace('\u2212', '-')
    .replace(/^\((.*)\)$|^(.*)-$/, '-$1$2');
  const read = (mark: DecimalMark): number | undefined => {
    const { sign, whole = '', fraction = '', exponent = '' } = GRAMMARS[mark].exec(plain)?.groups ?? {};
    if (whole + fraction === '') return undefined;
    return Number(`${sign}${whole.replace(/\D/g, '')}.${fraction}${exponent}`);
  };
  return { '.': read('.'), ',': read(',') };
}

/** The decimal mark that a text proves its column to use, as "12,5" and "1,234.5" do and "1,234" does not. */
function provenMark({ '.': point, ',': comma }: Readings): DecimalMark | undefined {
  if ((point === undefined) === (comma === undefined)) return undefined;
  return point === undefined ? ',' : '.';
}

interface Cell {
  readonly line: number;
  readonly text: string;
}

export interface NumberColumnOptions {
  readonly name: string;
  /** The mark that the user stated. */
  readonly decimal?: DecimalMark;
  /** Cells to look through for one that shows the mark. */
  readonly sample: readonly Cell[];
  /** Whether "1.234" has a decimal point unless the column shows otherwise, as in a comma-separated file. */
  readonly pointByDefault: boolean;
}

/** Reads the numbers of one column, all with the same decimal mark. */
export class NumberColumn {
  #mark: DecimalMark | undefined;
  /** The cell that settled the mark, unless the user did. */
  #witness: Cell | undefined;

  constructor(private readonly options: NumberColumnOptions) {
    this.#mark = options.decimal;
    for (const cell of options.sample) {
      if (this.#mark) break;
      this.#settle(provenMark(readings(cell.text)), cell);
    }
  }

  /** Undefined for a blank cell. */
  read(cell: Cell): number | undefined {
    if (cell.text.trim() === '') return undefined;
    const both = readings(cell.text);
    if (both['.'] === undefined && both[','] === undefined) throw this.#error(cell, 'is not a number');
    const value = both['.'] === both[','] ? both['.'] : both[this.#markFor(cell, both)];
    if (value === undefined) throw this.#wrongMark(cell);
    const rounded = Math.abs(value) > Number.MAX_SAFE_INTEGER && !/e/i.test(cell.text);
    if (rounded || !Number.isFinite(value)) throw this.#error(cell, 'is too large to be read exactly');
    return value;
  }

  #markFor(cell: Cell, both: Readings): DecimalMark {
    const assumed = this.options.pointByDefault && cell.text.includes('.') ? '.' : undefined;
    if (!this.#mark) this.#settle(provenMark(both) ?? assumed, cell);
    if (this.#mark) return this.#mark;
    throw new TableError(this.#error(cell, `could mean ${both['.']} or ${both[',']}`).problem, {
      option: 'decimal',
      value: `"." for ${both['.']}, or "," for ${both[',']}`,
    });
  }

  #settle(mark: DecimalMark | undefined, cell: Cell): void {
    this.#mark = mark;
    this.#witness = mark && cell;
  }

  #wrongMark(cell: Cell): TableError {
    const witness = this.#witness;
    const source = witness ? `${quote(witness.text)} on line ${witness.line} has` : 'was asked for';
    return this.#error(cell, `is not a number with a decimal ${MARK_NAMES[this.#mark ?? '.']}, which ${source}`);
  }

  #error({ line, text }: Cell, problem: string): TableError {
    return new TableError(`Line ${line}: ${quote(text)} in column ${quote(this.options.name)} ${problem}`);
  }
}
