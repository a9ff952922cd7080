import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import type { InputOptions } from '../../src/table/inputs/input-rows.js';
import { ANYTHING, ORDER, read, WITH_SECRET } from './read.js';

const TABLE = 'sku,units\nbolt,10\nnut,20\n';
const skus = async (...args: Parameters<typeof read>) => (await read(...args)).inputs?.map(({ sku }) => sku);

describe.each([
  ['with fields', ORDER],
  ['with no fields', ANYTHING],
])('for a task %s', (_name, schema) => {
  test.each<[string, string, number, InputOptions]>([
    ['a total', `${TABLE}Grand Total,30\n`, 4, { totalRow: 'skip' }],
    ['a subtotal between rows', 'sku,units\nbolt,10\nZwischensumme,10\nnut,20\n', 3, { totalRow: 'skip' }],
    ["a group's total", `${TABLE}Hardware Total,30\n`, 4, { totalRow: 'skip' }],
    ['a sum with no label', `${TABLE},30\n`, 4, { totalRow: 'skip' }],
    ['a footer', `${TABLE}Generated on 2030-01-31,\n`, 4, { noteRow: 'skip' }],
    ['a count of rows', `${TABLE}(2 rows)\n`, 4, { noteRow: 'skip' }],
    ['a word set apart', `${TABLE}\nConfidential,\n`, 5, { noteRow: 'skip' }],
    ['a heading between rows', 'sku,units\nbolt,10\nStill to be ordered,\nnut,20\n', 3, { noteRow: 'skip' }],
    ['a row of units', 'sku,units\n,pcs\nbolt,10\nnut,20\n', 2, { noteRow: 'skip' }],
    ['a footer under one column', 'sku\nbolt\nnut\n2 rows selected\n', 4, { noteRow: 'skip' }],
  ])('%s starts nothing until an option settles it', async (_kind, content, line, options) => {
    const { inputs, asks, refusal } = await read(content, {}, schema);
    expect({ inputs, asks }).toEqual({ inputs: undefined, asks: Object.keys(options)[0] });
    expect(refusal).toContain(`Line ${line}`);
    expect(await skus(content, options, schema)).toEqual(['bolt', 'nut']);
    expect((await read(content, options, schema)).remarks).toMatch(new RegExp(`Line ${line}, .* is left out`));
  });

  test('two tables under different headers run only one at a time, and only when told', async () => {
    const content = 'sku,units,\nbolt,10,\nnut,20,\n,,\nsku,units,remark\npeg,3,oak\n';
    expect((await read(content, {}, schema)).inputs).toBeUndefined();
    expect(await read(content, { headerLine: 1 }, schema)).toMatchObject({ inputs: undefined, asks: 'lastLine' });
    expect(await skus(content, { headerLine: 1, lastLine: 4 }, schema)).toEqual(['bolt', 'nut']);
    expect(await skus(content, { headerLine: 5 }, schema)).toEqual(['peg']);
  });

  test('the rows of an unrelated table below do not run, even when notes are skipped', async () => {
    const content = `${TABLE}\nsupplier,orders\nAcme,4\n`;
    expect(await read(content, { noteRow: 'skip' }, schema)).toMatchObject({ inputs: undefined, asks: 'lastLine' });
  });

  test.each([
    ['a title', `Stock, by part\n\n${TABLE}`, /Line 1, .* above the header/],
    ['a side note', 'sku,units,,\nbolt,10,,\nnut,20,ask,stores\n', /Line 3: "ask stores" is left out/],
    ["a data frame's index", ',sku,units\n4,bolt,10\n1,nut,20\n', /it numbers the rows/],
    ['missing last cells', 'sku,units,remark,grade\nbolt,10,a;b\nnut,20,c;d\n', /read as empty/],
    ['a repeated header', 'sku,units\nbolt,10\nSKU,Units\nnut,20\n', /repeats the header/],
    ['spaces around a value', 'sku,units\n bolt ,10\nnut,20\n', /without the spaces/],
  ])('%s is read, with a remark', async (_kind, content, remark) => {
    expect(await skus(content, {}, schema)).toEqual(['bolt', 'nut']);
    expect((await read(content, {}, schema)).remarks).toMatch(remark);
  });

  test('rows that only resemble a total or a note are data', async () => {
    const content = 'sku,units,remark\nbolt,1,\nnut,2,\npeg,3,\nTotal Care,9,the kit\nwing nut,,\n\nrivet,4,\n';
    expect(await skus(content, {}, schema)).toEqual(['bolt', 'nut', 'peg', 'Total Care', 'wing nut', 'rivet']);
    expect(await skus(`${TABLE}Total,30\n`, { totalRow: 'keep' }, schema)).toEqual(['bolt', 'nut', 'Total']);
  });

  test('whatever stands around a table, its rows are read exactly or not at all', () => {
    const above = fc.subarray(['Stock report', '', 'Exported:,2030-01-31', '# from stores']);
    const below = fc.subarray(['', 'Total,77', 'Source: the stores ledger', 'Page 1 of 1']);
    const rows = fc.array(fc.tuple(fc.stringMatching(/^[a-f]{1,3}\d$/), fc.nat(999)), { minLength: 1 });
    return fc.assert(
      fc.asyncProperty(
        above,
        rows,
        below,
        fc.constantFrom(',', ';', '\t'),
        fc.boolean(),
        async (top, body, end, mark, skip) => {
          const content = [...top, 'sku,units', ...body, ...end].join('\n').replaceAll(',', mark);
          const found = await skus(content, skip ? { totalRow: 'skip', noteRow: 'skip' } : {}, schema);
          const isPlain = top.length === 0 && (skip || end.length === 0);
          if (found || isPlain) expect(found).toEqual(body.map(([sku]) => sku));
        },
      ),
      { seed: 3, numRuns: 100 },
    );
  });
});

test.each([
  ['1.5,2\n2.5,3\n', 'headerLine', /Line 1.*no header/],
  ['bolt,10\nnut,20\n', 'headerLine', /Line 1.*no header/],
  ['ann@example.com\nbob@example.com\n', 'headerLine', /no header/],
  ['name,town\n\nAnn,Lyon\nBob,Graz\n', 'headerLine', /Line 1.*part of a table/],
  ['tags\nred;blue\nold;new\n', 'headerLine', /Line 1.*part of a table/],
  ['a;b,c\nw;x,y\n', 'delimiter', /more than one way/],
])('with no field names to go by, %j is a question', async (content, option, problem) => {
  expect(await read(content, {}, ANYTHING)).toMatchObject({ asks: option, refusal: expect.stringMatching(problem) });
});

test('a row above the header that looks like data is not dropped', async () => {
  expect(await read(`peg,3\n\n${TABLE}`)).toMatchObject({ inputs: undefined, asks: 'headerLine' });
});

test('a column with values and no name is not dropped', async () => {
  expect((await read(',sku\nleft,bolt\nright,nut\n')).asks).toBe('ignoreUnknownColumns');
  expect((await read('sku,units,\nbolt,1,a\nnut,2,b\n')).asks).toBe('noteRow');
});

test('the reading says how the file was read, and shows no secret', async () => {
  const { reading } = await read('Stock\n\nSKU;Pin\nbolt;4711\n', {}, WITH_SECRET);
  expect(reading).toMatchObject({ format: 'csv', encoding: 'utf-8', delimiter: ';', headerLine: 3, rows: 1 });
  expect(reading.columns[0]).toEqual({ title: 'SKU', field: 'sku' });
  expect(reading.preview).toEqual([{ line: 4, input: { sku: 'bolt', pin: '********' } }]);
});

test('a long file that ends in the middle of a row starts nothing', async () => {
  const content = `sku,units,remark\n${'bolt,100,x\n'.repeat(30)}nut,10`;
  expect((await read(content)).refusal).toMatch(/Line 32.* cut short/);
  expect((await read(`${content}\n`)).inputs).toHaveLength(31);
});

describe('JSON', () => {
  test.each(['{\n "sku": "bolt"\n}\n{\n "sku": "nut"\n}\n', '{"sku":"bolt"} {"sku":"nut"}'])(
    '%j has two rows',
    async (content) => {
      expect(await skus(content)).toEqual(['bolt', 'nut']);
    },
  );

  test('one object around a list is not taken for one input', async () => {
    const { refusal } = await read('{"count":2,"items":[{"sku":"bolt"},{"sku":"nut"}]}', {}, ANYTHING);
    expect(refusal).toMatch(/one object, with a list of 2 under "items".* jq '\.items'/);
  });

  test('an unknown key is left out on request', async () => {
    expect((await read('{"sku":"bolt","bin":4}')).refusal).toContain('bin');
    expect((await read('{"sku":"bolt","bin":4}', { ignoreUnknownColumns: true })).inputs).toEqual([{ sku: 'bolt' }]);
  });

  test('text stays exact, and dates are read as in a table', async () => {
    expect((await read('[{"sku":" a ","due":"1/2/2030"},{"sku":"b","due":"31/1/2030"}]')).inputs).toEqual([
      { sku: ' a ', due: '2030-02-01' },
      { sku: 'b', due: '2030-01-31' },
    ]);
  });
});
