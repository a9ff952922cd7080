import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { afterAll, describe, expect, test } from 'vitest';
import { openTable, type TableOptions } from '../../src/table/index.js';

const folder = mkdtempSync(join(tmpdir(), 'taskwarden-table-'));
afterAll(() => rmSync(folder, { recursive: true }));

let files = 0;
function save(content: string | Buffer) {
  const path = join(folder, `${files++}.csv`);
  writeFileSync(path, content);
  return path;
}

async function rowsOf(content: string | Buffer, options: TableOptions = {}) {
  const rows = [];
  for await (const row of await openTable(save(content), options)) rows.push(row);
  return rows;
}

async function read(content: string | Buffer, options: TableOptions = {}) {
  const table = await openTable(save(content), { columns: ['city', 'netAmount'], ...options });
  const [city, amount] = [table.column('city'), table.column('netAmount')];
  const rows = [];
  for await (const row of table) rows.push([row.cells[city], table.number(row, amount)]);
  return rows;
}

const CLEAN = 'city,netAmount\nZürich,1234.5\n"Lyon, €",-2\n';
const EXPECTED = [
  ['Zürich', 1234.5],
  ['Lyon, €', -2],
];
const WINDOWS_1252 = Buffer.from(CLEAN.replace('€', '\x80'), 'latin1');

describe('a file gives the same rows as the clean one', () => {
  test.each<[string, string | Buffer, TableOptions?]>([
    ['as it is', CLEAN],
    ['with a byte-order mark', `\ufeff${CLEAN}`],
    ['with a byte-order mark, whatever encoding is stated', `\ufeff${CLEAN}`, { encoding: 'windows-1252' }],
    ['in UTF-16', Buffer.from(`\ufeff${CLEAN}`, 'utf16le')],
    ['in big-endian UTF-16', Buffer.from(`\ufeff${CLEAN}`, 'utf16le').swap16()],
    ['in unmarked UTF-16', Buffer.from(CLEAN, 'utf16le')],
    ['in a Windows code page', WINDOWS_1252],
    ['in a stated code page', WINDOWS_1252, { encoding: 'windows-1252' }],
    ['with mixed line ends', 'city,netAmount\r\nZürich,1234.5\r"Lyon, €",-2'],
    ['with semicolons and decimal commas', 'city;netAmount\nZürich;1.234,5\nLyon, €;-2\n'],
    ['with tabs', 'city\tnetAmount\nZürich\t1 234,5\nLyon, €\t(2)\n'],
    ["with Excel's separator line", 'sep=:\ncity:netAmount\nZürich:1234.5\nLyon, €:2-\n'],
    ['under a title', `Sales, by city\n\n${CLEAN}`],
    ['under a padded title', `Sales,\n,\n${CLEAN}`],
    ['under export details', `Exported,2026-01-05\nCity,all\n\n${CLEAN}`],
    ['under a stated header line', `"open quote\nb,c\n${CLEAN}`, { headerLine: 3 }],
    ['with empty rows', 'city,netAmount\n\nZürich,1234.5\n  \n,\n"Lyon, €",-2\n,\n\x1a'],
    ['with another spelling of the header', CLEAN.replace('city,netAmount', ' CITY ,Net Amount')],
    ['with a space after each comma', 'netAmount, city\n1234.5, Zürich\n-2, "Lyon, €"\n'],
    ['with a space after each line', 'netAmount,city \n1234.5,Zürich \n-2,"Lyon, €" \n'],
    ['with a comma after each line', CLEAN.replaceAll('\n', ',\n')],
    ['with an unnamed index column', ',city,netAmount\n0,Zürich,1234.5\n1,"Lyon, €",-2\n'],
    ['with its header repeated', CLEAN.replace('"Lyon', 'city,netAmount\n"Lyon')],
    ['with a total to skip', `${CLEAN}Total,1232.5\n`, { totalRow: 'skip' }],
  ])('%s', async (_name, content, options) => {
    expect(await read(content, options)).toEqual(EXPECTED);
  });
});

describe('what cannot be read with certainty is refused', () => {
  const semicolons = (...amounts: string[]) => `city;netAmount\n${amounts.map((n) => `a;${n}\n`).join('')}`;

  test.each<[string | Buffer, RegExp, TableOptions?]>([
    [WINDOWS_1252, /Line 2: "Z\ufffdrich" is not valid utf-8\. Set encoding/, { encoding: 'utf-8' }],
    [CLEAN, /"klingon" is not a known encoding/, { encoding: 'klingon' }],
    [semicolons('7', '1.234'), /Line 3: "1.234" .* could mean 1.234 or 1234\. Set decimal/],
    ['city,netAmount\na,"1,234"\n', /Line 2: "1,234" .* could mean 1234 or 1.234\. Set decimal/],
    [semicolons('1.5', '2,5'), /Line 3: "2,5" .* decimal point, which "1.5" on line 2 has/],
    [semicolons('1.5'), /Line 2: "1.5" .* decimal comma, which was asked for/, { decimal: ',' }],
    [semicolons('9007199254740993'), /too large/],
    [semicolons('1e999'), /too large/],
    ...['n/a', '12 kg', '0x10', '1,2,3', '-', '1 2', '(-2)', '2²'].map((text): [string, RegExp] => [
      semicolons(text),
      /Line 2: .* in column "netAmount" is not a number\./,
    ]),
    ['city,netAmount\na,1\nb,1,5\n', /Line 3: "b,1,5" has 3 cells, and the header on line 1 has 2/],
    ['city,netAmount\na,1\nb\n', /Line 3: "b" has 1 cell,/],
    ['city,netAmount\na,1\n"b,2\nc,3\n', /Line 3: a quote is never closed/],
    ['city,netAmount\n"a,1\nb,2\n"c",3\n', /Line 2: the quote that opens "a,1/],
    [`${CLEAN}Total,1232.5\n`, /Line 4: .* looks like a total .* Set totalRow/],
    ['cty,netAmount\na,1\n', /no column is named "city" \(the nearest is "cty"\)/],
    ['kind,size\na,1\ncity,netAmount\nb,2\n', /Line 2, "a 1", looks like part of a table.* Set headerLine/],
    ['City,CITY,netAmount\na,b,1\n', /2 columns are named "city"/],
    ['\n \n', /The file is empty/],
    ['', /The file is empty/],
    [CLEAN, /Line 9 holds no header/, { headerLine: 9 }],
    [Buffer.from('504b03041400', 'hex'), /workbook/],
  ])('%#: %s', async (content, message, options) => {
    await expect(read(content, options)).rejects.toThrow(message);
  });

  test('a bad byte far into a file is named by its line', async () => {
    const content = Buffer.concat([
      Buffer.from(`x,y\r\né,1\r\n${'a,1\r\n'.repeat(30_000)}`),
      Buffer.from('caf\xe9,2', 'latin1'),
    ]);
    await expect(rowsOf(content)).rejects.toThrow('Line 30003: "caf\ufffd"');
  });

  test('a decimal comma far below an assumed decimal point', async () => {
    const content = `city,netAmount\n${'a,1.234\n'.repeat(2000)}b,"2,5"\n`;
    await expect(read(content)).rejects.toThrow(/Line 2002: "2,5" .* "1.234" on line 2/);
  });
});

test.each<[string, number[], TableOptions?]>([
  ['city,netAmount\na,1.234\n', [1.234]],
  ['city;netAmount\na;1.234\nb;0,5\n', [1234, 0.5]],
  ['city;netAmount\na;1.234\nb;0.500\n', [1.234, 0.5]],
  ['city;netAmount\na;1.234\n', [1234], { decimal: ',' }],
  ["city;netAmount\na;1,23,456.5\nb;1'000\nc;−１２\nd;1.5E3\ne;.5\n", [123456.5, 1000, -12, 1500, 0.5]],
])('numbers follow the decimal mark of their column: %j', async (content, numbers, options) => {
  expect((await read(content, options)).map(([, amount]) => amount)).toEqual(numbers);
});

test('lines that are left out are reported', async () => {
  const messages: string[] = [];
  await read(`Sales\n\n${CLEAN}`, { onSkip: (message) => messages.push(message) });
  expect(messages).toEqual(['Line 1, "Sales", is left out: it is above the header']);
});

test('export details that hold a wanted name are not the header', async () => {
  const rows = await rowsOf('City,all\n\ncity,n\nLyon,1\n', { columns: ['city'] });
  expect(rows).toEqual([{ line: 4, cells: ['Lyon', '1'] }]);
});

test('a file of one column keeps every row', async () => {
  expect((await rowsOf('id\n007\n\na;b\n5" disk\n')).map(({ cells }) => cells)).toEqual([
    ['007'],
    ['a;b'],
    ['5" disk'],
  ]);
});

test('any cells come back unchanged, with the lines that they start on', async () => {
  const cell = fc.string({ unit: fc.constantFrom('a', 'é', '語', '1', ' ', ',', ';', '\t', '"', '\n', '\r\n') });
  const row = fc.tuple(cell, cell, cell).filter((cells) => cells.some((text) => text.trim() !== ''));
  await fc.assert(
    fc.asyncProperty(
      fc.array(row),
      fc.constantFrom(',', ';', '\t'),
      fc.constantFrom('\n', '\r\n'),
      fc.constantFrom<BufferEncoding>('utf8', 'utf16le'),
      async (rows, delimiter, lineEnd, encoding) => {
        const write = (text: string) =>
          /["\n]/.test(text) || text.includes(delimiter) ? `"${text.replaceAll('"', '""')}"` : text;
        let text = `\ufeff${['x', 'y', 'z'].join(delimiter)}${lineEnd}`;
        const expected = rows.map((cells) => {
          const line = text.split('\n').length;
          text += cells.map(write).join(delimiter) + lineEnd;
          return { line, cells };
        });
        expect(await rowsOf(Buffer.from(text, encoding), { columns: ['y'] })).toEqual(expected);
      },
    ),
    { seed: 1, numRuns: 300 },
  );
});
