import { strToU8, zipSync } from 'fflate';
import { expect, test } from 'vitest';
import { read } from './read.js';

const STYLE = { date: 1, padded: 2, dateAndTime: 3 };
const text = (value: string) => `<c t="inlineStr"><is><t>${value}</t></is></c>`;
const number = (value: number, style = 0) => `<c s="${style}"><v>${value}</v></c>`;
const row = (...cells: string[]) =>
  `<row>${cells.map((cell) => (cell.startsWith('<') ? cell : text(cell))).join('')}</row>`;
const sheet = (rows: string[], after = '') => `<worksheet><sheetData>${rows.join('')}</sheetData>${after}</worksheet>`;
const STOCK = sheet([row('sku'), row('bolt')]);

function workbook(sheets: Record<string, string>, properties = ''): Uint8Array {
  const names = Object.keys(sheets);
  const relation = (id: string, type: string, target: string) =>
    `<Relationship Id="${id}" Type="http://example.com/${type}" Target="${target}"/>`;
  const relations = names.map((_, at) => relation(`s${at}`, 'worksheet', `sheet${at}.xml`));
  const parts = {
    '_rels/.rels': `<Relationships>${relation('w', 'officeDocument', 'xl/workbook.xml')}</Relationships>`,
    'xl/_rels/workbook.xml.rels': `<Relationships>${relations.join('')}${relation('f', 'styles', 'styles.xml')}${relation('t', 'sharedStrings', '/xl/strings.xml')}</Relationships>`,
    'xl/workbook.xml': `<x:workbook><x:workbookPr ${properties}/>${names.map((name, at) => `<x:sheet name="${name}" r:id="s${at}"/>`).join('')}</x:workbook>`,
    'xl/strings.xml': '<sst><si><r><t>wing </t></r><r><t>nut</t></r><rPh><t>sound</t></rPh></si></sst>',
    'xl/styles.xml': `<styleSheet><numFmts><numFmt numFmtId="164" formatCode="00000"/><numFmt numFmtId="165" formatCode="d/m/yy h:mm"/><numFmt numFmtId="166" formatCode="#,##0 &quot;days&quot;"/></numFmts>
      <cellXfs>${[0, 14, 164, 165, 166].map((id) => `<xf numFmtId="${id}"/>`).join('')}</cellXfs></styleSheet>`,
    ...Object.fromEntries(Object.values(sheets).map((xml, at) => [`xl/sheet${at}.xml`, xml])),
  };
  return zipSync(Object.fromEntries(Object.entries(parts).map(([name, xml]) => [name, strToU8(xml)])));
}

test('cells are read by their type and format, under a title', async () => {
  const rows = [
    row('Stock in January'),
    row('SKU', 'Units', 'Price', 'Due', 'Sent at', 'Rush'),
    row(
      number(42, STYLE.padded),
      '<c><f>1+2</f><v>3</v></c>',
      number(0.1 + 0.2),
      number(47514, STYLE.date),
      number(47514.375, STYLE.dateAndTime),
      '<c t="b"><v>1</v></c>',
    ),
    row('<c t="s"><v>0</v></c>', '<c r="C4" s="4"><v>1.234</v></c>'),
  ];
  const { inputs, remarks } = await read(workbook({ Stock: sheet(rows) }), { timeZone: 'UTC' });
  expect(inputs).toEqual([
    { sku: '00042', units: 3, price: 0.3, due: '2030-01-31', sentAt: '2030-01-31T09:00:00Z', rush: true },
    { sku: 'wing nut', price: 1.234 },
  ]);
  expect(remarks).toContain('"Stock in January", is left out');
});

test('dates may count from 1904', async () => {
  const dated = sheet([row('sku', 'due'), row('bolt', number(47514 - 1462, STYLE.date))]);
  expect((await read(workbook({ dated }, 'date1904="1"'))).inputs).toEqual([{ sku: 'bolt', due: '2030-01-31' }]);
});

test('a cell that is merged downwards holds for each of its rows', async () => {
  const rows = [row('sku', 'remark'), row('bolt', 'steel'), row('nut'), row('peg')];
  const { inputs } = await read(workbook({ merged: sheet(rows, '<mergeCells><mergeCell ref="B2:B3"/></mergeCells>') }));
  expect(inputs?.map(({ remark }) => remark)).toEqual(['steel', 'steel', undefined]);
});

test('the sheet is the one with the fields, and a question if several have them', async () => {
  expect(await read(workbook({ Notes: sheet([row('Ask stores')]), Stock: STOCK }))).toMatchObject({
    inputs: [{ sku: 'bolt' }],
    remarks: 'Sheet "Stock" is read, and not "Notes"',
  });
  const months = workbook({ January: STOCK, February: STOCK.replace('bolt', 'nut') });
  expect((await read(months)).asks).toBe('sheet');
  for (const name of ['february', '2']) expect((await read(months, { sheet: name })).inputs).toEqual([{ sku: 'nut' }]);
});

test('a hidden row is neither run nor dropped on a guess', async () => {
  const filtered = workbook({ Stock: sheet([row('sku'), row('bolt'), row('nut').replace('<row', '<row hidden="1"')]) });
  expect((await read(filtered)).asks).toBe('hiddenRows');
  expect((await read(filtered, { hiddenRows: 'skip' })).inputs).toHaveLength(1);
  expect((await read(filtered, { hiddenRows: 'keep' })).inputs).toHaveLength(2);
});

test.each([
  [number(1234567890123450), /has dropped digits/],
  ['<c><f>A1</f><v/></c>', /saved without its value/],
  ['<c t="e"><v>#REF!</v></c>', /"#REF!".* error/],
  ['<c t="s"><v>9</v></c>', /damaged/],
])('%s is refused', async (cell, problem) => {
  expect((await read(workbook({ Stock: sheet([row('sku'), row(cell)]) }))).refusal).toMatch(problem);
});

test('a workbook that is too large, cut short or another kind of archive is refused with the cause', async () => {
  const large = workbook({ Stock: sheet([row('sku'), row('x'.repeat(100_000))]) });
  expect(await read(large, { maxUnpacked: 50_000 })).toMatchObject({ asks: 'maxUnpacked' });
  expect((await read(large.subarray(0, 500))).refusal).toContain('cut short');
  expect((await read(zipSync({ 'stock.csv': strToU8('sku') }))).refusal).toContain('not an .xlsx workbook');
});
