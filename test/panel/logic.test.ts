import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { Principal } from '../../src/api/access/principal.js';
import { childPath } from '../../src/model/json.js';
import { holds } from '../../src/panel/api/permissions.js';
import { draftOf, pathOf, read } from '../../src/panel/form/draft.js';
import { fieldsOf } from '../../src/panel/form/fields.js';
import { labelsText, parseLabels } from '../../src/panel/form/labels.js';
import { formatDuration } from '../../src/panel/format.js';
import { mergePages, START } from '../../src/panel/history/merge-pages.js';
import { LogWrapping } from '../../src/panel/run/log-wrapping.js';
import { TimeLeft } from '../../src/panel/run/time-left.js';
import { csvLine } from '../../src/panel/ui/csv.js';

const SEEDED = { seed: 5, numRuns: 500 };

describe('the form', () => {
  const schema = z.object({
    text: z.string().optional(),
    count: z.number().optional(),
    flag: z.boolean().optional(),
    level: z.literal([1, '1', '']).optional(),
    note: z.string().nullable().optional(),
    rest: z.unknown().optional(),
  });
  const fields = fieldsOf(z.toJSONSchema(schema, { io: 'input' }));

  test('gives back exactly the input that it was filled from', () => {
    const value = fc.oneof(fc.jsonValue({ maxDepth: 2 }), fc.constantFrom('', ' ', '1', 1, 'a\nb', '007'));
    const inputs = fc.dictionary(fc.constantFrom(...Object.keys(schema.shape), 'other', '__proto__'), value);
    const roundTrip = fc.property(inputs, (drawn) => {
      const input = JSON.parse(JSON.stringify(drawn));
      const { input: given, violations } = read(fields, draftOf(fields, input));
      expect(violations).toEqual([]);
      expect(new Map(Object.entries(given))).toEqual(new Map(Object.entries(input)));
    });
    fc.assert(roundTrip, SEEDED);
    expect(draftOf(fields, { text: '007', count: 0, flag: false, level: '1', rest: [null] }).json).toBeUndefined();
  });

  test.each(['0x10', '1,5', '1e999', 'Infinity', '1 000'])('does not take %s for a number', (text) => {
    expect(read(fields, { texts: new Map([['count', text]]) }).violations).toMatchObject([{ field: 'input.count' }]);
  });

  test('hides a secret that may be null, and knows of one within an object', () => {
    const key = z.string().meta({ secret: true });
    const secrets = z.object({ key: key.nullable(), login: z.object({ key }), user: z.string() });
    expect(fieldsOf(z.toJSONSchema(secrets))).toMatchObject([
      { secret: true, holdsSecret: true },
      { secret: false, holdsSecret: true },
      { secret: false, holdsSecret: false },
    ]);
  });

  test("spells a field's path as the server does", () => {
    const names = fc.string({ unit: fc.constantFrom(...'aé1_$-. "[') });
    fc.assert(
      fc.property(names, (name) => pathOf({ name }) === childPath('input', name)),
      SEEDED,
    );
  });
});

test('offers an action exactly where the server allows it', () => {
  const text = (letters: string) => fc.string({ unit: fc.constantFrom(...letters), maxLength: 4 });
  const grant = fc.record({
    role: fc.constantFrom('viewer', 'operator', 'approver', 'admin'),
    tasks: fc.array(text('ab.*+'), { maxLength: 2 }),
  });
  const agrees = fc.property(fc.array(grant, { maxLength: 3 }), text('ab.'), (grants, task) => {
    const principal = new Principal('on-call', grants);
    expect(holds({ grants }, 'operator', task)).toBe(principal.may('operate', task));
    expect(holds({ grants }, 'approver', task)).toBe(principal.may('approve', task));
  });
  fc.assert(agrees, SEEDED);
});

test('estimates the time left from the recent pace, not from work done before a resume', () => {
  const resumed = new TimeLeft();
  expect(resumed.estimate(0, 900, 1000)).toBeUndefined();
  expect(resumed.estimate(10_000, 910, 1000)).toBe(90_000);

  const slowing = new TimeLeft(0);
  expect(slowing.estimate(10_000, 500, 1000)).toBe(10_000);
  const estimates = Array.from({ length: 100 }, (_, step) => slowing.estimate(11_000 + step * 1000, 501 + step, 1000));
  expect(estimates.at(-1)).toBe(400_000);
});

test('writes durations in at most two units', () => {
  const written = [0, 999, 1050, 59_999, 60_000, 3_601_000, 90_000_000].map(formatDuration);
  expect(written).toEqual(['0ms', '999ms', '1s', '59s', '1m', '1h', '1d 1h']);
});

test('merged listings give every row once and in order, however they are paged', () => {
  const complete = fc.property(
    fc.array(fc.boolean(), { maxLength: 40 }),
    fc.integer({ min: 1, max: 6 }),
    (sides, size) => {
      const ids = sides.map((_, index) => String(900 - index));
      const listings = [true, false].map((side) => ids.filter((_, index) => sides[index] === side));
      const shown: string[] = [];
      for (let position = START; position; ) {
        const pages = listings.map((rows, index) => {
          const from = Number(position.tokens[index] || 0);
          return {
            rows: rows.slice(from, from + size),
            nextToken: from + size < rows.length ? String(from + size) : '',
          };
        });
        const { rows, next } = mergePages(position, pages, String);
        shown.push(...rows);
        position = next;
      }
      expect(shown).toEqual(ids);
    },
  );
  fc.assert(complete, SEEDED);
});

test('a wrapped log loses no text and splits no character', () => {
  const texts = fc.string({ unit: fc.constantFrom(...'ab 😀語'), maxLength: 80 });
  const whole = fc.property(texts, fc.integer({ min: 10, max: 30 }), (text, columns) => {
    const parts = new LogWrapping([{ atMs: 0, level: 1, text, kind: 'entry' }], columns)
      .current()
      .map((row) => row.text);
    expect(parts.join('')).toBe(text);
    expect(parts.filter((part) => part.length > columns || !part.isWellFormed())).toEqual([]);
  });
  fc.assert(whole, SEEDED);
});

test("a label's link leads to that same label, and a malformed filter to none", () => {
  const values = fc.string({ unit: fc.constantFrom(...'a ,="\\') });
  fc.assert(
    fc.property(values, (value) => {
      expect(parseLabels(`${labelsText('k', value)}, n=1`)).toEqual({ k: value, n: '1' });
    }),
    SEEDED,
  );
  expect(parseLabels('ticket')).toBeUndefined();
});

test('a CSV cell is never a formula, and a number stays one', () => {
  expect(csvLine(['=1+1', ' @x', 'a;=b', -5, null, { a: 1 }])).toBe(`'=1+1,' @x,"a;'=b",-5,,"{""a"":1}"\r\n`);
});
