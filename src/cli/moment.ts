import { InvalidArgumentError } from 'commander';
import { UsageError } from './exit.js';
import { timeText } from './format.js';
import { duration } from './options.js';

const DATED = /^(\d{4}-\d\d-\d\d)(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:\d\d)?)?$/;
const SPOKEN = /^(yesterday|today|tomorrow)?\s*(?:([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?)?$/;
const SPAN = /^\d[\d.dhms ]*[dhms]$/;
const DAYS_AHEAD: Readonly<Record<string, number>> = { yesterday: -1, today: 0, tomorrow: 1 };

/** A time in the past as a person types it: an age, `yesterday`, `22:00`, both, or a date. */
export function pastMoment(text: string, now = new Date()): Date {
  const age = text.replace(/ ago$/, '');
  const date = SPAN.test(age) ? new Date(now.getTime() - duration(age)) : calendarMoment(text, now, now, -1);
  if (date) return date;
  throw new InvalidArgumentError(
    "Give an age or a time, such as 2h, 22:00, yesterday, 'yesterday 22:00', 2030-01-31 or 2030-01-31T09:00Z.",
  );
}

/**
 * A time to come: a delay, or a time of day with or without its day. One that has passed is refused, since it would
 * start at once what was meant for the night.
 * @param after A time of day on its own means the next one after this.
 */
export function futureMoment(flag: string, text: string, now = new Date(), after = now): Date {
  const delay = text.replace(/^(in |\+)/, '');
  if (SPAN.test(delay)) return new Date(now.getTime() + duration(delay));
  const date = text.includes(':') ? calendarMoment(text, now, after, 1) : undefined;
  if (!date)
    throw new UsageError(`${flag} takes a delay or a time, such as 2h, 02:00, 'tomorrow 02:00' or 2030-01-31T02:00Z`);
  if (date < now) throw new UsageError(`${flag} ${momentText(date)} has passed`);
  return date;
}

/** On the local clock, with its zone, and in UTC. */
export function momentText(date: Date): string {
  const local = new Date(date.getTime() - date.getTimezoneOffset() * 60_000)
    .toISOString()
    .slice(0, 19)
    .replace('T', ' ');
  return `${local} ${new Intl.DateTimeFormat().resolvedOptions().timeZone} (${timeText(date.toISOString())})`;
}

/**
 * A time of day is on the local clock unless it has an offset. On its own it means the nearest such time to `from` in
 * `direction`. A date on its own starts at midnight UTC.
 */
function calendarMoment(text: string, now: Date, from: Date, direction: 1 | -1): Date | undefined {
  const [spoken, word, hours = 0, minutes = 0, seconds = 0] = SPOKEN.exec(text.trim().toLowerCase()) ?? [];
  if (spoken) {
    const on = (day: Date, ahead: number): Date =>
      new Date(
        day.getFullYear(),
        day.getMonth(),
        day.getDate() + ahead,
        Number(hours),
        Number(minutes),
        Number(seconds),
      );
    if (word) return on(now, DAYS_AHEAD[word] ?? 0);
    return on(from, (on(from, 0).getTime() - from.getTime()) * direction >= 0 ? 0 : direction);
  }
  const day = DATED.exec(text)?.[1];
  const date = new Date(text);
  // Date would roll 30 February over into March.
  return day && !Number.isNaN(date.getTime()) && new Date(day).toISOString().startsWith(day) ? date : undefined;
}
