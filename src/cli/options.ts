import { InvalidArgumentError, Option } from 'commander';
import { isBareNumber, parseDuration } from '../model/duration.js';
import { messageOf } from '../model/errors.js';

const SIZE_UNITS: Readonly<Record<string, number>> = {
  '': 1,
  b: 1,
  kb: 1e3,
  mb: 1e6,
  gb: 1e9,
  kib: 2 ** 10,
  mib: 2 ** 20,
  gib: 2 ** 30,
};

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
  const [, amount, unit = ''] = /^(\d+(?:\.\d+)?) ?([kmg]i?b|b)?$/.exec(text.toLowerCase()) ?? [];
  if (amount === undefined) throw new InvalidArgumentError('Give bytes, or a size such as 512KiB or 8MiB.');
  return Math.round(Number(amount) * (SIZE_UNITS[unit] as number));
}

export function reasonOption(): Option {
  return new Option('--reason <text>', 'why, for the audit trail');
}

export function limitOption(): Option {
  return new Option('--limit <count>', 'the most to list').argParser(wholeNumber(1)).default(50);
}
