import { quote, type Remedy, TableError } from './error.js';

const DAY_MS = 86_400_000;

export const TIME_ZONE_REMEDY: Remedy = { option: 'timeZone', value: 'UTC, or a zone such as Europe/Berlin' };

/** Turns the times on a place's clocks into offsets from UTC. */
export class TimeZone {
  readonly #format: Intl.DateTimeFormat;

  constructor(readonly name: string) {
    try {
      this.#format = new Intl.DateTimeFormat('en', { timeZone: name, timeZoneName: 'longOffset' });
    } catch {
      throw new TableError(`${quote(name)} is not a known time zone`, TIME_ZONE_REMEDY);
    }
  }

  /**
   * The offsets in minutes under which its clocks show a time: none in the hour that spring skips, and two in the hour
   * that autumn repeats.
   * @param shown The time on the clock, counted as if it were UTC.
   */
  offsetsFor(shown: number): number[] {
    const [before, after] = [this.#offsetAt(shown - DAY_MS), this.#offsetAt(shown + DAY_MS)];
    if (before === after) return [before];
    return [before, after].filter((offset) => this.#offsetAt(shown - offset * 60_000) === offset);
  }

  #offsetAt(time: number): number {
    const [, sign, hours = 0, minutes = 0] = /GMT([+-])(\d\d):(\d\d)/.exec(this.#format.format(time)) ?? [];
    return (sign === '-' ? -1 : 1) * (Number(hours) * 60 + Number(minutes));
  }
}
