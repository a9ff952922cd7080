import { type Command, InvalidArgumentError, Option } from 'commander';
import { isBareNumber, parseDuration } from '../model/duration.js';
import { messageOf } from '../model/errors.js';

const TIME = /^(\d{4}-\d\d-\d\d)(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:\d\d))?$/;
const SIZE_UNITS: Readonly<Record<string, number>> = { '': 1, b: 1, kb: 1e3, mb: 1e6, kib: 2 ** 10, mib: 2 ** 20 };

/** `pageSize` and `page_size` as `page-size`. */
export function flagName(name: string): string {
  return name
    .replace(/([a-z\d])([A-Z])/g, '$1-$2')
    .replace(/[_\s]+/g, '-')
    .toLowerCase();
}

export function duration(text: string): number {
  if (isBareNumber(text)) throw new InvalidArgumentError(`Give a unit, as in ${text}s, ${text}h or ${text}d.`);
  try {
    return parseDuration(text);
  } catch (error) {
    throw new InvalidArgumentError(messageOf(error));
  }
}

export function wholeNumber(least: number): (text: string) => number {
  return (text) => {
    if (/^-?\d{1,10}$/.test(text) && Number(text) >= least) return Number(text);
    throw new InvalidArgumentError(`Give a whole number${least >= 0 ? ` of ${least} or more` : ''}.`);
  };
}

export function size(text: string): number {
  const [, amount, unit = ''] = /^(\d+(?:\.\d+)?) ?([km]i?b|b)?$/.exec(text.toLowerCase()) ?? [];
  if (amount === undefined) throw new InvalidArgumentError('Give bytes, or a size such as 512KiB or 8MiB.');
  return Math.round(Number(amount) * (SIZE_UNITS[unit] as number));
}

function time(text: string): Date {
  if (/^\d[\d.dhms ]*[dhms]$/.test(text)) return new Date(Date.now() - duration(text));
  const day = TIME.exec(text)?.[1];
  const date = new Date(text);
  // Date would roll 30 February over into March.
  if (day && !Number.isNaN(date.getTime()) && new Date(day).toISOString().startsWith(day)) return date;
  throw new InvalidArgumentError('Give an age such as 2h, a UTC date, or a time with its zone: 2030-01-31T09:00Z.');
}

export function reasonOption(): Option {
  return new Option('--reason <text>', 'why, for the audit trail');
}

export function limitOption(): Option {
  return new Option('--limit <count>', 'the most to list').argParser(wholeNumber(1)).default(50);
}

export interface RunFilterFlags {
  task?: string;
  batch?: string;
  actor?: string;
  since?: Date;
  until?: Date;
}

export function withRunFilters(command: Command): Command {
  return command
    .option('--task <name>', 'only this task')
    .option('--batch <id>', 'only this batch')
    .option('--actor <name>', 'only this actor')
    .option('--since <time>', 'from this time, or this long ago (2h)', time)
    .option('--until <time>', 'before this time, or this long ago', time);
}
