import fc from 'fast-check';
import { expect, test } from 'vitest';
import { nextTick } from '../../src/engine/tasks/ticks.js';

function ticks(cron, timezone, from, to) {
  const found = [];
  const next = (after) => nextTick({ cron, timezone, input: '{}', catchUp: false }, after);
  for (let tick = next(Date.parse(from)); tick < Date.parse(to); tick = next(tick)) found.push(tick);
  return found;
}

const ZONES = [
  'America/New_York',
  'Europe/Berlin',
  'Europe/London',
  'America/Santiago',
  'America/Havana',
  'Australia/Lord_Howe',
];
const DAILY = ['30 1 * * *', '30 2 * * *', '0 0 * * *', '30 0 * * *', '30 23 * * *'];

test.each(ZONES.flatMap((zone) => DAILY.map((cron) => [cron, zone])))(
  '%s fires once on every day of a year in %s',
  (cron, zone) => {
    const format = new Intl.DateTimeFormat('en-CA', { timeZone: zone });
    const days = ticks(cron, zone, '2025-12-30', '2027-01-03')
      .map((tick) => format.format(tick))
      .filter((day) => day.startsWith('2026'));
    expect([days.length, new Set(days).size]).toEqual([365, 365]);
  },
);

test('a skipped time fires at the change, and a repeated one fires the first time', () => {
  const iso = (...args) => ticks(...args).map((tick) => new Date(tick).toISOString());
  expect(iso('30 2 * * *', 'America/New_York', '2026-03-08', '2026-03-09')).toEqual(['2026-03-08T07:00:00.000Z']);
  expect(iso('30 1 * * *', 'America/New_York', '2026-11-01', '2026-11-02')).toEqual(['2026-11-01T05:30:00.000Z']);
});

test.each(['2026-03-08', '2026-11-01'])('a job of every hour keeps to real time on %s', (day) => {
  const found = ticks('*/30 * * * *', 'America/New_York', `${day}T00:00Z`, `${day}T12:00Z`);
  expect(found).toEqual(Array.from({ length: 23 }, (_, n) => Date.parse(day) + (n + 1) * 1_800_000));
});

test('the next tick does not depend on when it is asked for', () => {
  const around = fc.constantFrom('2026-03-08', '2026-03-29', '2026-04-05', '2026-09-06', '2026-10-25', '2026-11-01');
  const crons = fc.constantFrom(...DAILY, '15,45 0-3 * * *', '0 * * * *');
  fc.assert(
    fc.property(crons, fc.constantFrom(...ZONES), around, fc.nat(12 * 3_600_000), (cron, timezone, day, offset) => {
      const after = Date.parse(day) + offset;
      const chain = ticks(cron, timezone, new Date(after - 2e8).toISOString(), new Date(after + 2e8).toISOString());
      expect(nextTick({ cron, timezone }, after)).toBe(chain.find((tick) => tick > after));
    }),
    { seed: 3, numRuns: 150 },
  );
});

test('intervals count from the epoch', () => {
  expect([0, 59_999, 60_000].map((after) => nextTick({ everyMs: 60_000 }, after))).toEqual([60_000, 60_000, 120_000]);
});
