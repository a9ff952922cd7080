import { choose, quote } from './error.js';
import { type Cell, cellError } from './grid.js';

export type DateOrder = 'dmy' | 'mdy' | 'ymd';

export interface DateAndTime {
  /** As 2030-01-31. */
  readonly day: string;
  /** As 09:00:00, with any fraction of a second. */
  readonly clock?: string;
  readonly offsetMinutes?: number;
}

/** The day that a text means in each order in which it means one. */
type Readings = Partial<Record<DateOrder, string>>;

const ORDERS = ['dmy', 'mdy', 'ymd'] as const;
const ORDER_NAMES = { dmy: 'day', mdy: 'month', ymd: 'year' };
const LOCALES = 'en en-GB de de-AT fr es it pt nl sv da nb pl cs ru tr'.split(' ');
const CLOCK = String.raw`(?<hour>\d\d?):(?<minute>\d\d)(?::(?<second>\d\d)(?:[.,](?<fraction>\d+))?)?(?:\s*(?<half>[ap])\.?m\.?)?`;
const ZONE = String.raw`(?<zone>z|(?:utc|gmt)?(?:(?<sign>[+-])(?<zoneHour>\d\d?)(?::?(?<zoneMinute>\d\d))?)?)`;
const TIME = new RegExp(String.raw`(?:^|t|,?\s+(?:at\s+)?)${CLOCK}\s*${ZONE}$`, 'i');

let monthNumbers: Map<string, Set<number>> | undefined;

/** Undefined also for a short name that two languages give to different months. */
function monthNumber(name: string): number | undefined {
  if (!monthNumbers) {
    monthNumbers = new Map();
    for (const locale of LOCALES) {
      for (const length of ['long', 'short'] as const) {
        const format = new Intl.DateTimeFormat(locale, { day: 'numeric', month: length, timeZone: 'UTC' });
        for (let month = 1; month <= 12; month++) {
          const part = format.formatToParts(Date.UTC(2001, month - 1, 15)).find(({ type }) => type === 'month');
          const word = part?.value.toLowerCase().replace('.', '') ?? '';
          monthNumbers.set(word, (monthNumbers.get(word) ?? new Set()).add(month));
        }
      }
    }
  }
  const [only, other] = monthNumbers.get(name) ?? [];
  return other ? undefined : only;
}

/** A year of two digits is read only if it falls between 50 years ago and 20 years ahead. Others could be either century. */
function fullYear(text: string): number | undefined {
  if (text.length !== 2) return text.length === 4 ? Number(text) : undefined;
  const earliest = new Date().getUTCFullYear() - 50;
  const year = earliest + ((Number(text) - (earliest % 100) + 100) % 100);
  return year <= earliest + 70 ? year : undefined;
}

function isoDay(year = '', month: string | number = '', day = ''): string | undefined {
  const text = `${String(fullYear(year)).padStart(4, '0')}-${String(month).padStart(2, '0')}-${day.padStart(2, '0')}`;
  const time = /^\d{4}-\d\d-\d\d$/.test(text) ? Date.parse(text) : Number.NaN;
  // Date would roll 30 February over into March.
  return !Number.isNaN(time) && new Date(time).toISOString().startsWith(text) ? text : undefined;
}

function readings(text: string): Readings {
  const certain = (day: string | undefined): Readings => (day ? { dmy: day, mdy: day, ymd: day } : {});
  const numeric =
    /^(\d{1,4})\s*([-/.年년])\s*(\d\d?)\s*[-/.月월]\s*(\d{1,4})\s*[.日일]?$/.exec(text) ??
    /^(\d{4})()(\d\d)(\d\d)$/.exec(text);
  if (numeric) {
    const [, first = '', separator, second, third] = numeric;
    if (first.length === 4) return certain(isoDay(first, second, third));
    return {
      dmy: isoDay(third, second, first),
      mdy: isoDay(third, first, second),
      ymd: separator === '.' ? undefined : isoDay(first, second, third),
    };
  }
  const words = text
    .toLowerCase()
    .replace(/^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? |(?<=\d)(st|nd|rd|th|er)\b|\b(of|de)\b|г\.$/g, ' ');
  const [, before, name = '', after, year] =
    /^\s*(?:(\d\d?)[\s./-]*)?(\p{L}+)[\s.,/-]*(?:(\d\d?)[\s,/-]+)?(\d+)\s*$/u.exec(words) ?? [];
  if (year === undefined || (before === undefined) === (after === undefined)) return {};
  return certain(isoDay(year, monthNumber(name), before ?? after));
}

/** Parts a text into its date, which may be empty, and its time. Undefined if the time cannot be. */
export function splitTime(text: string): (Omit<DateAndTime, 'day'> & { date: string }) | undefined {
  const plain = text.normalize('NFKC').trim();
  const match = TIME.exec(plain);
  if (!match?.groups) return { date: plain };
  const { minute, second = '00', fraction, half, zone, sign, zoneHour = 0, zoneMinute = 0 } = match.groups;
  const written = Number(match.groups.hour);
  const hour = half ? (written % 12) + (/p/i.test(half) ? 12 : 0) : written;
  if (
    written > (half ? 12 : 23) ||
    Number(zoneHour) > 14 ||
    [minute, second, zoneMinute].some((part) => Number(part) > 59)
  )
    return undefined;
  return {
    date: plain.slice(0, match.index),
    clock: `${String(hour).padStart(2, '0')}:${minute}:${second}${fraction ? `.${fraction}` : ''}`,
    offsetMinutes: zone ? (sign === '-' ? -1 : 1) * (Number(zoneHour) * 60 + Number(zoneMinute)) : undefined,
  };
}

/** Reads the dates of one column, all in the same order of day, month and year. */
export class DateColumn {
  #orders: readonly DateOrder[];
  /** The cell that last narrowed the orders, unless the user did. */
  #witness: Cell | undefined;

  /** @param sample Cells to look through for those that show the order. */
  constructor(
    private readonly name: string,
    sample: readonly Cell[],
    stated?: DateOrder,
  ) {
    this.#orders = stated ? [stated] : ORDERS;
    for (const cell of sample) this.#narrow(cell, readings(splitTime(cell.text)?.date ?? ''));
  }

  read(cell: Cell, example: string): DateAndTime {
    const { date = '', ...time } = splitTime(cell.text) ?? {};
    const days = readings(date);
    if (!ORDERS.some((order) => days[order])) {
      const serial = /^\d{5}([.,]\d+)?$/.test(date)
        ? " It may be a spreadsheet's day number: format the column as dates."
        : '';
      throw cellError(cell, this.name, `is not a date.${serial} Write it like ${example}`);
    }
    this.#narrow(cell, days);
    // No country writes the month first with points, so these need no proof.
    const dotted = date.includes('.') && days.dmy && this.#orders.includes('dmy');
    const fitting = dotted ? (['dmy'] as const) : this.#orders.filter((order) => days[order]);
    const [day, rival] = new Set(fitting.map((order) => days[order]));
    if (day === undefined) {
      const source = this.#witness ? `${quote(this.#witness.text)} on line ${this.#witness.line} has` : 'was asked for';
      const first = this.#orders.map((order) => ORDER_NAMES[order]).join(' or ');
      throw cellError(cell, this.name, `is not a date with the ${first} first, which ${source}`);
    }
    if (rival === undefined) {
      if (dotted && days.mdy !== days.dmy) this.#narrow(cell, { dmy: day });
      return { day, ...time };
    }
    const choices = fitting.map((order) => ({ value: order, meaning: `for ${days[order]}` }));
    throw cellError(cell, this.name, `could mean ${day} or ${rival}`, choose('dateOrder', choices));
  }

  #narrow(cell: Cell, days: Readings): void {
    const fitting = this.#orders.filter((order) => days[order]);
    if (fitting.length === 0 || fitting.length === this.#orders.length) return;
    this.#orders = fitting;
    this.#witness = cell;
  }
}
