import { Cron } from 'croner';
import type { Schedule } from '../../model/task-spec.js';

const DAY = 86_400_000;

/**
 * The first tick after a time, or undefined if there is none.
 *
 * Intervals count from the epoch, so all nodes agree without sharing anything. A cron expression that names its hours
 * keeps to the wall clock: a time that daylight saving skips fires at the moment of the change, and a time that comes
 * twice fires the first time. One that fires every hour keeps to real time.
 */
export function nextTick(schedule: Schedule, after: number): number | undefined {
  if ('everyMs' in schedule) return Math.ceil((Math.floor(after / schedule.everyMs) + 1) * schedule.everyMs);
  const wallClock = new Cron(schedule.cron, { utcOffset: 0 });
  const offsetAt = zoneOffsets(schedule.timezone);
  const keepsToWallClock = namesHours(schedule.cron);
  for (let from = after; ; ) {
    const offset = offsetAt(from + 1);
    const wall = wallClock.nextRun(new Date(from + offset));
    if (!wall) return undefined;
    const tick = wall.getTime() - offset;
    const change = firstChange(offsetAt, from + 1, tick);
    if (change !== undefined) {
      const skipped = tick < change + (offsetAt(change) - offset);
      if (skipped && keepsToWallClock) return change;
      from = change - 1;
      continue;
    }
    const setBack = offsetAt(tick - DAY) - offset;
    const repeated = setBack > 0 && offsetAt(tick - setBack) !== offset;
    if (!(repeated && keepsToWallClock)) return tick;
    from = tick;
  }
}

export function namesHours(cron: string): boolean {
  const fields = cron.trim().split(/\s+/);
  return fields.length === 1 ? fields[0] !== '@hourly' : fields[fields.length === 5 ? 1 : 2] !== '*';
}

/** A function that gives how far a zone's clocks are ahead of UTC at a time. */
function zoneOffsets(timeZone: string): (time: number) => number {
  const format = new Intl.DateTimeFormat('en-US', { timeZone, timeZoneName: 'longOffset' });
  return (time) => {
    const [, sign, hours = 0, minutes = 0] = /GMT([+-])(\d+):(\d+)/.exec(format.format(time)) ?? [];
    return (sign === '-' ? -1 : 1) * (Number(hours) * 60 + Number(minutes)) * 60_000;
  };
}

/** The first time after `from`, up to `to`, at which the offset differs. No zone changes and changes back in a week. */
function firstChange(offsetAt: (time: number) => number, from: number, to: number): number | undefined {
  const offset = offsetAt(from);
  for (let low = from; low < to; low += 7 * DAY) {
    let high = Math.min(low + 7 * DAY, to);
    if (offsetAt(high) === offset) continue;
    while (high - low > 1) {
      const middle = Math.floor((low + high) / 2);
      if (offsetAt(middle) === offset) low = middle;
      else high = middle;
    }
    return high;
  }
  return undefined;
}
