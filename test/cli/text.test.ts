import { parse } from 'csv-parse/sync';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { failureCount } from '../../src/cli/batch/send.js';
import { inputFromFlags } from '../../src/cli/input/flags.js';
import { csvCell } from '../../src/cli/output/formats.js';
import { jsonText, printable } from '../../src/cli/terminal.js';
import { inputFields } from '../../src/table/inputs/fields.js';
import { parseInput } from '../../src/table/inputs/json.js';
import { jsonArrayItems, jsonLines } from '../../src/table/inputs/json-rows.js';

const SEED = { seed: 7, numRuns: 300 };
const hostile = fc.string({ unit: fc.constantFrom(...'=+-@;,\t\r\n "a\x1b\x9b\u202e＝') });

async function rowsOf(split: typeof jsonLines, text: string, size = text.length) {
  async function* pieces() {
    for (let at = 0; at < text.length; at += size) yield text.slice(at, at + size);
  }
  const rows = [];
  for await (const row of split(pieces())) rows.push([row.line, JSON.parse(row.text)]);
  return rows;
}

describe('JSON files', () => {
  test('give the same rows and lines wherever they are cut into pieces', () =>
    fc.assert(
      fc.asyncProperty(
        fc.array(fc.json()),
        fc.constantFrom('\n', '\r\n', '\r'),
        fc.integer({ min: 1, max: 9 }),
        async (items, eol, size) => {
          const expected = items.map((item, index) => [2 + 2 * index, JSON.parse(item)]);
          expect(await rowsOf(jsonLines, eol + items.join(eol + eol), size)).toEqual(expected);
          expect(await rowsOf(jsonArrayItems, `[${eol}${items.join(`${eol},${eol}`)}]${eol}`, size)).toEqual(expected);
        },
      ),
      SEED,
    ));

  test.each(['[{},]', '[,{}]', '[{},,{}]', '[{}', '[{}] {}', '[{}][{}]', '[{"a":"]}'])('refuse %s', (text) =>
    expect(rowsOf(jsonArrayItems, text)).rejects.toThrow(/Line 1: not valid JSON/),
  );
});

test.each([
  ['{\n"password": "hunter22",\n"amount":\nNaN,\n"more": 123456789\n}', "Line 4: not valid JSON: Unexpected token 'N'"],
  ['{\n"a": NaN}', "Line 2: not valid JSON: Unexpected token 'N'"],
  ['{\n"a": 1,\n}', 'Line 3: not valid JSON: Expected double-quoted property name'],
])('bad JSON is placed by its line, and not quoted: %$', (text, message) =>
  expect(() => parseInput(text)).toThrow(new RegExp(`^${message}\\.$`)),
);

describe('flags', () => {
  const schema = inputFields({
    additionalProperties: false,
    $defs: { size: { type: 'integer' } },
    properties: {
      page_size: { $ref: '#/$defs/size' },
      limit: { anyOf: [{ type: 'number' }, { type: 'null' }, { const: 'all' }] },
      either: { type: ['string', 'number'] },
      level: { enum: [1, 2] },
      on: { type: 'boolean' },
      ids: { type: 'array', items: { type: 'integer' } },
      where: { type: 'object' },
    },
  });

  test.each([
    ['--page-size 007', { page_size: 7 }],
    ['--limit null --level 2', { limit: null, level: 2 }],
    ['--limit all --either 007', { limit: 'all', either: '007' }],
    ['--no-on --either=--x', { on: false, either: '--x' }],
    ['--on false', { on: false }],
    ['--ids 1 --ids [2,3] --where {"a":1}', { ids: [1, 2, 3], where: { a: 1 } }],
  ])('%s', (args, input) => expect(inputFromFlags(args.split(' '), schema)).toEqual(input));

  test.each([
    ['--page-size 1,5', 'must be a number'],
    ['--page-size 0x10', 'must be a number'],
    ['--page-size=', 'must be a number'],
    ['--either --on', 'needs a value'],
    ['--on maybe', 'true or false'],
    ['--level 1 --level 2', 'twice'],
    ['--limti 1', 'did you mean --limit'],
    ['stray', 'unexpected'],
  ])('%s is refused', (args, message) => expect(() => inputFromFlags(args.split(' '), schema)).toThrow(message));

  test('with no schema lose nothing of their text', () => {
    const input = inputFromFlags('--a 5 --b 007 --c 1.10 --d --__proto__ [1]'.split(' '), inputFields({}));
    expect(JSON.stringify(input)).toBe('{"a":5,"b":"007","c":"1.10","d":true,"__proto__":[1]}');
  });
});

test('no CSV cell starts a formula, whatever a spreadsheet splits on', () => {
  fc.assert(
    fc.property(hostile, (text) => {
      const line = `1,${csvCell(text)},2`;
      const [cells] = parse(line) as string[][];
      expect(cells).toHaveLength(3);
      for (const cell of [cells?.[1], ...line.split(/[;\t\r\n]/)]) expect(cell).not.toMatch(/^[ "]*[=+\-@＝]/);
    }),
    SEED,
  );
  expect(csvCell(-1)).toBe('-1');
});

test('text for a terminal has no control character, and JSON loses nothing', () =>
  fc.assert(
    fc.property(hostile, (text) => {
      expect(printable(text) + jsonText(text)).not.toMatch(/[\p{Cc}\u202e]/u);
      expect(JSON.parse(jsonText({ [text]: text }, 2))).toEqual({ [text]: text });
    }),
    SEED,
  ));

test('a ratio becomes the largest count that does not pass it', () => {
  for (let percent = 0; percent <= 100; percent++) {
    for (const rows of [1, 7, 100, 2100])
      expect(failureCount(percent / 100, rows)).toBe(Math.floor((percent * rows) / 100));
  }
});
