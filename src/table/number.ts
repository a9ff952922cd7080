import { choose, quote, TableError } from './error.js';
import { type Cell, cellError } from './grid.js';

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

const CURRENCY_CODES = Intl.supportedValuesOf('currency').join('|');
const CURRENCY_SIGN = `[A-Z]{0,2}\\p{Sc}|${CURRENCY_CODES}|kr\\.?|zł|Kč|Ft|Fr\\.|lei|руб\\.?|円|元`;
/** A currency stands before or after the figure, inside or outside its sign. */
const CURRENCY = new RegExp(`(?<=^[(+\u2212-]?)(${CURRENCY_SIGN})\\s*|\\s*(${CURRENCY_SIGN})(?=[)-]?$)`, 'u');
const PLAIN = /^-?\d+$/;

function currencyOf(text: string): string | undefined {
  return CURRENCY.exec(text.trim())?.[0].trim();
}

export function isNumber(text: string): boolean {
  const both = readings(text);
  return both['.'] !== undefined || both[','] !== undefined;
}

function readings(text: string): Readings {
  if (PLAIN.test(text)) return { '.': Number(text), ',': Number(text) };
  const plain = text
    .trim()
    .replace(CURRENCY, '')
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
  #firstWithCurrency: Cell | undefined;

  constructor(private readonly options: NumberColumnOptions) {
    this.#mark = options.decimal;
    for (const cell of options.sample) {
      if (this.#mark) break;
      if (cell.stored === undefined) this.#settle(provenMark(readings(cell.text)), cell);
    }
  }

  /** Undefined for a blank cell. */
  read(cell: Cell): number | undefined {
    if (typeof cell.stored === 'number') return cell.stored;
    if (cell.text.trim() === '') return undefined;
    const both = readings(cell.text);
    if (both['.'] === undefined && both[','] === undefined) {
      const example = cell.text.includes('%') ? '12% as 0.12 or as 12, whichever the task takes' : 'it like 1234.5';
      throw this.#error(cell, `is not a number. Write ${example}`);
    }
    if (!PLAIN.test(cell.text)) this.#checkCurrency(cell);
    const value = both['.'] === both[','] ? both['.'] : both[this.#markFor(cell, both)];
    if (value === undefined) throw this.#wrongMark(cell);
    const rounded = Math.abs(value) > Number.MAX_SAFE_INTEGER && !/e/i.test(cell.text);
    if (rounded || !Number.isFinite(value)) throw this.#error(cell, 'is too large to be read exactly');
    return value;
  }

  /** The sign is dropped, so amounts in two currencies would pass for the same. */
  #checkCurrency(cell: Cell): void {
    const currency = currencyOf(cell.text);
    if (currency === undefined) return;
    this.#firstWithCurrency ??= cell;
    const { text, line } = this.#firstWithCurrency;
    if (currencyOf(text) !== currency) {
      throw this.#error(cell, `is in another currency than ${quote(text)} on line ${line}`);
    }
  }

  #markFor(cell: Cell, both: Readings): DecimalMark {
    const assumed = this.options.pointByDefault && cell.text.includes('.') ? '.' : undefined;
    if (!this.#mark) this.#settle(provenMark(both) ?? assumed, cell);
    if (this.#mark) return this.#mark;
    throw new TableError(
      this.#error(cell, `could mean ${both['.']} or ${both[',']}`).problem,
      choose('decimal', [
        { value: '.', meaning: `for ${both['.']}` },
        { value: ',', meaning: `for ${both[',']}` },
      ]),
    );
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

  #error(cell: Cell, problem: string): TableError {
    return cellError(cell, this.options.name, problem);
  }
}
