import { isObject, type JsonObject } from '../../model/json.js';
import { type DateAndTime, DateColumn, type DateOrder, splitTime } from '../date.js';
import { type Cell, cellError } from '../grid.js';
import { TIME_ZONE_REMEDY, TimeZone } from '../time-zone.js';
import type { Field, InputFields } from './fields.js';

export interface DateOptions {
  /** By default each column's own dates show it. */
  readonly dateOrder?: DateOrder;
  /** For times that have no offset, such as UTC or Europe/Berlin. By default they are an error. */
  readonly timeZone?: string;
}

const INSTANT = /^\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d(:?\d\d)?)$/i;

/** Reads cells in the form that a date or date-time field takes. Undefined for a field of any other kind. */
export function dateReader(
  field: Field,
  sample: () => readonly Cell[],
  options: DateOptions,
): ((cell: Cell) => string) | undefined {
  const { format, pattern } = field.schema;
  const rule =
    typeof pattern === 'string' && (format === undefined || format === 'date-time')
      ? new RegExp(pattern, 'u')
      : undefined;
  // Zod gives a date-time that may lack its zone no format, since JSON Schema's requires one.
  const isLocal = format === undefined && rule?.test('2030-01-31T09:00:00') && !rule.test('2030-01-31T09:61:00');
  if (format !== 'date' && format !== 'date-time' && !isLocal) return undefined;
  // A field that is a date or something else has rules of its own.
  if (field.choices.length > 0 || isMixed(field)) return undefined;
  const column = new DateColumn(field.name, sample(), options.dateOrder);
  if (format === 'date') {
    return (cell) => {
      const { day, clock = '' } = column.read(cell, '2030-01-31');
      if (/[1-9]/.test(clock))
        throw cellError(cell, field.name, 'has a time of day. Write only the date, like 2030-01-31');
      return day;
    };
  }
  const zone = options.timeZone === undefined ? undefined : new TimeZone(options.timeZone);
  return (cell) => {
    if ((INSTANT.test(cell.text) || isLocal) && (rule?.test(cell.text) ?? true)) return cell.text;
    const time = column.read(cell, '2030-01-31T09:00:00Z');
    if (isLocal && !zone && time.offsetMinutes === undefined) return `${time.day}T${time.clock ?? '00:00:00'}`;
    const utc = inUtc(time, time.offsetMinutes ?? offsetIn(zone, time, cell, field.name));
    // A field may ask for an exact number of decimals.
    return [utc, utc.replace(/(:\d\d)Z$/, '$1.000Z')].find((text) => rule?.test(text)) ?? utc;
  };
}

/** Gives each time of one input in UTC, where it has another offset and its field takes only UTC. */
export function withUtcTimes(given: JsonObject, { fields }: InputFields): JsonObject {
  for (const field of fields) {
    const value = given[field.name];
    if (typeof value === 'string') given[field.name] = withoutOffset(field, value);
  }
  return given;
}

function withoutOffset({ schema: { format, pattern } }: Field, text: string): string {
  if (format !== 'date-time' || typeof pattern !== 'string' || !INSTANT.test(text)) return text;
  const { date: day = '', clock, offsetMinutes } = splitTime(text) ?? {};
  const exists = !Number.isNaN(Date.parse(day)) && new Date(day).toISOString().startsWith(day);
  if (!exists || offsetMinutes === undefined || new RegExp(pattern, 'u').test(text)) return text;
  return inUtc({ day, clock }, offsetMinutes);
}

function isMixed({ types, schema }: Field): boolean {
  const branches = [schema.anyOf, schema.oneOf].flat().filter((branch) => isObject(branch) && branch.type !== 'null');
  return branches.length > 1 || [...types].some((type) => type !== 'string' && type !== 'null');
}

function shownTime({ day, clock = '00:00:00' }: DateAndTime): number {
  return Date.parse(`${day}T${clock.slice(0, 8)}Z`);
}

function inUtc(time: DateAndTime, offsetMinutes: number): string {
  const seconds = new Date(shownTime(time) - offsetMinutes * 60_000).toISOString().slice(0, 19);
  return `${seconds}${time.clock?.slice(8) ?? ''}Z`;
}

function offsetIn(zone: TimeZone | undefined, time: DateAndTime, cell: Cell, name: string): number {
  if (!zone) {
    const zones = new Set([new Intl.DateTimeFormat().resolvedOptions().timeZone, 'UTC']);
    const choices = [...zones].map((value) => ({ value, meaning: 'if its clocks show these times' }));
    throw cellError(cell, name, 'has no offset, as 2030-01-31T09:00:00+01:00 has', { ...TIME_ZONE_REMEDY, choices });
  }
  const [offset, rival] = zone.offsetsFor(shownTime(time));
  if (offset !== undefined && rival === undefined) return offset;
  const fate = offset === undefined ? 'is skipped' : 'comes twice';
  throw cellError(
    cell,
    name,
    `${fate} when the clocks change in ${zone.name}. Add its offset, as in 2030-01-31T09:00:00+01:00`,
  );
}
