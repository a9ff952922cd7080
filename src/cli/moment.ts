import { InvalidArgumentError } from 'commander';
import { duration } from './options.js';

const DATED = /^(\d{4}-\d\d-\d\d)(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:\d\d)?)?$/;
const SPOKEN = /^(today|yesterday)?\s*(?:([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?)?$/i;

/**
 * A time in the past as a person types it: an age, `yesterday`, `22:00`, both, or a date. A time of day is on the local
 * clock unless it has an offset, and on its own means the latest such time. A date on its own starts at midnight UTC.
 */
export function pastMoment(text: string, now = new Date()): Date {
  const age = /^(\d[\d.dhms ]*[dhms])(?: ago)?$/.exec(text)?.[1];
  if (age) return new Date(now.getTime() - duration(age));
  const [spoken, word, hours = 0, minutes = 0, seconds = 0] = SPOKEN.exec(text.trim()) ?? [];
  if (spoken) {
    const daysAgo = (days: number): Date =>
      new Date(
        now.getFullYear(),
        now.getMonth(),
        now.getDate() - days,
        Number(hours),
        Number(minutes),
        Number(seconds),
      );
    return daysAgo(Number(word ? word.toLowerCase() === 'yesterday' : daysAgo(0) > now));
  }
  const day = DATED.exec(text)?.[1];
  const date = new Date(text);
  // Date would roll 30 February over into March.
  if (day && !Number.isNaN(date.getTime()) && new Date(day).toISOString().startsWith(day)) return date;
  throw new InvalidArgumentError(
    "Give an age or a time, such as 2h, 22:00, yesterday, 'yesterday 22:00', 2030-01-31 or 2030-01-31T09:00Z.",
  );
}
