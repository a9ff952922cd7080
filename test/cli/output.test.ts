import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, describe, expect, test } from 'vitest';
import { openResults, type ResultRecord } from '../../src/cli/batch/results.js';
import { localNames } from '../../src/cli/files/download.js';
import { openTable } from '../../src/table/index.js';
import { tempFolder } from '../support/node.js';
import { read } from '../table/read.js';

const folder = tempFolder();
afterAll(() => folder.remove());

const FAILED = { sku: '007', remark: '=a;=b <é> _x0041_\x07\n', units: 2 };
const RECORDS: ResultRecord[] = [
  { index: 0, state: 'failed', runId: 'r0', input: FAILED, error: 'out of stock' },
  { index: 1, state: 'succeeded', runId: 'r1', input: { sku: 'nut' }, result: { left: 5 } },
];

async function written(name: string, records = RECORDS): Promise<string> {
  const output = join(folder.path, name);
  const file = await openResults({ output, yes: true });
  file.begin();
  for (const record of records) await file.write(record);
  file.close();
  return output;
}

test.each(['csv', 'tsv', 'xlsx'])('results in .%s have a column for each field', async (ending) => {
  const table = await openTable(await written(`columns.${ending}`));
  const columns = ['input.sku', 'result.left', 'error'].map((name) => table.column(name));
  const rows = [];
  for await (const { cells } of table) rows.push(columns.map((at) => cells[at]));
  expect(rows).toEqual([
    ['007', '', 'out of stock'],
    ['nut', '5', ''],
  ]);
});

test('results in .json are one array, even of none', async () => {
  expect(JSON.parse(readFileSync(await written('all.json'), 'utf8'))).toEqual(RECORDS);
  expect(JSON.parse(readFileSync(await written('all.json', []), 'utf8'))).toEqual([]);
});

test("a downloaded file's name stays in its folder, and apart from the others", () => {
  const names = ['../up.txt', '..', '.profile', '-rf', 'a\r\nb', 'A.csv', 'a.csv', `${'語'.repeat(250)}.csv`];
  expect(localNames(names)).toEqual([
    '_._up.txt',
    '__',
    '_profile',
    '_rf',
    'a__b',
    'A.csv',
    'a-2.csv',
    `${'語'.repeat(66)}.csv`,
  ]);
});

describe('results as the input of another batch', () => {
  test.each(['csv', 'xlsx', 'json', 'jsonl'])(
    '.%s gives the exact inputs, and asks before it repeats a success',
    async (ending) => {
      const content = readFileSync(await written(`again.${ending}`));
      expect(await read(content)).toMatchObject({ inputs: undefined, asks: 'succeededRows' });
      expect((await read(content, { succeededRows: 'skip' })).inputs).toEqual([FAILED]);
    },
  );

  test.each(['csv', 'xlsx', 'json', 'jsonl'])('.%s repeats an interrupted row only on request', async (ending) => {
    const interrupted: ResultRecord = { index: 1, state: 'interrupted', runId: 'r1', input: { sku: 'nut' } };
    const content = readFileSync(await written(`interrupted.${ending}`, [...RECORDS.slice(0, 1), interrupted]));
    const { inputs, remarks } = await read(content);
    expect(inputs).toEqual([FAILED]);
    expect(remarks).toMatch(/left out.* interrupted.*--include-interrupted/);
    expect((await read(content, { includeInterrupted: true })).inputs).toEqual([FAILED, { sku: 'nut' }]);
  });

  test("an edit to a field's own column is not ignored", async () => {
    const path = await written('edited.csv', RECORDS.slice(0, 1));
    writeFileSync(path, readFileSync(path, 'utf8').replace(',"007",', ',"008",'));
    expect((await read(readFileSync(path))).refusal).toMatch(/"008" in column "input.sku" differs/);
  });

  test('a masked secret is not sent as a value', async () => {
    const path = await written('masked.jsonl', [
      { index: 0, state: 'failed', runId: 'r0', input: { sku: '********' } },
    ]);
    expect((await read(readFileSync(path))).refusal).toContain('masked');
  });
});
