import { execFileSync } from 'node:child_process';
import { readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { taskwarden } from '../cli/taskwarden.js';
import { ROOT, type TestNode, tempFolder } from '../support/node.js';
import { finish, resultOf, serveSamples, start } from './samples.js';

const folder = tempFolder({
  'data-private/secret.csv': 'a\n1\n',
  'data/sums.csv': 'k,n\na,0.1\nb,1e-7\na,0.2\n__proto__,\nb,-1000000\na,0\n',
  'data/subtotal.csv': 'k,n\na,$1\nSubtotal,$1\na,$2\n',
  'data/german.csv': 'Umsatz 2026\r\n\r\nOrt;Betrag\r\nKöln;1.234,50\r\nköln ;1\r\nKöln;2.000\r\n',
  'data/many.csv': `k\n${Array.from({ length: 5000 }, (_, n) => `${n}`.padStart(300, 'x')).join('\n')}\n`,
  'data/tree/a/b.txt': 'b',
  'data/tree/a.txt': 'a',
  'data/tree/é\nz': '',
  'data/leaky/kept.txt': '',
  'data/loop/kept.txt': '',
});
const data = join(folder.path, 'data');
let node: TestNode;

beforeAll(async () => {
  writeFileSync(join(data, 'latin.csv'), Buffer.from('k\ncafé\n', 'latin1'));
  symlinkSync('../sums.csv', join(data, 'tree/link.csv'));
  symlinkSync('../../data-private', join(data, 'leaky/out'));
  symlinkSync('.', join(data, 'loop/self'));
  symlinkSync('data', join(folder.path, 'current'));
  execFileSync('mkfifo', [join(data, 'pipe')]);
  node = await serveSamples({ env: { DATA_DIR: join(folder.path, 'current') } });
});

afterAll(async () => {
  await node?.stop();
  folder.remove();
});

describe('csv-report', () => {
  const report = (input: object) => resultOf(node, 'csv-report', input);

  test('sums exactly, with the largest group first', async () => {
    expect(await report({ file: 'sums.csv', groupBy: 'k', sum: 'n' })).toEqual({
      rows: 6,
      groups: [
        { key: 'a', count: 3, sum: 0.3 },
        { key: 'b', count: 2, sum: -999999.9999999 },
        { key: '__proto__', count: 1, sum: 0 },
      ],
    });
  });

  test('counts every row when it returns only the top groups, and has no sum unless asked', async () => {
    const result = await report({ file: 'tree/link.csv', groupBy: 'k', top: 1 });
    expect(result).toEqual({ rows: 6, groups: [{ key: 'a', count: 3 }] });
  });

  test("reads a spreadsheet's export, and warns of what it left out and did not merge", async () => {
    const { id } = await start(node, 'csv-report', { file: 'german.csv', groupBy: 'ort', sum: 'betrag' });
    const { result, log } = await finish(node, id);
    expect(result).toMatchObject({ rows: 3, groups: [{ key: 'Köln', count: 2, sum: 3234.5 }, { key: 'köln ' }] });
    expect(log).toEqual([expect.stringContaining('Line 1, "Umsatz 2026"'), expect.stringContaining('"köln "')]);
  });

  test('reads a Windows code page, and says so', async () => {
    const { id } = await start(node, 'csv-report', { file: 'latin.csv', groupBy: 'k' });
    const { result, log } = await finish(node, id);
    expect(result).toMatchObject({ groups: [{ key: 'café' }] });
    expect(log).toEqual([expect.stringContaining('windows-1252')]);
  });

  test('names the option that settles a subtotal, which then works', async () => {
    const input = { file: 'subtotal.csv', groupBy: 'k', sum: 'n' };
    await expect(report(input)).rejects.toThrow(/Line 3: .* Set totalRow/);
    expect(await report({ ...input, totalRow: 'skip' })).toEqual({ rows: 2, groups: [{ key: 'a', count: 2, sum: 3 }] });
  });

  test('takes an upload from the command line, and leaves every group in a file that is safe to open', async () => {
    folder.write('mine.csv', 'k,n\n=cmd(),1\nb,2\nb,3\n');
    const cli = (args: string) =>
      taskwarden(args.split(' '), { cwd: folder.path, env: { TASKWARDEN_SERVER: node.address } });
    const { stdout } = await cli('run csv-report --upload mine.csv --group-by k --sum n --top 1 --download saved');
    expect(JSON.parse(stdout)).toEqual({ rows: 3, groups: [{ key: 'b', count: 2, sum: 5 }] });
    const expected = `\ufeff"k","count","n"\n"b",2,5\n"'=cmd()",1,1\n`;
    expect(readFileSync(join(folder.path, 'saved/report.csv'), 'utf8')).toBe(expected);
    expect((await cli('files csv-report report.csv')).stdout).toBe(expected);
  });

  test('names a top that fits when all the groups do not', async () => {
    const input = { file: 'many.csv', groupBy: 'k' };
    const { error } = await start(node, 'csv-report', input, true);
    const top = Number(/^5000 groups do not fit .* set top to (\d+)/.exec(error?.message ?? '')?.[1]);
    expect(await report({ ...input, top })).toHaveProperty('groups.length', top);
  });
});

describe('checksum', () => {
  test('of a file', async () => {
    const sha256 = 'ca978112ca1bbdcafac231b39a23dc4da786eff8147c4e72b9807785afee48bb';
    expect(await resultOf(node, 'checksum', { path: 'tree/a.txt' })).toEqual({ sha256, files: 1, bytes: 1 });
  });

  test.runIf(process.platform === 'linux')('of a folder equals that of the command in the docs', async () => {
    const command = /^find -L .*$/m.exec(readFileSync(join(ROOT, 'docs/samples.md'), 'utf8'))?.[0] ?? 'false';
    const sha256 = execFileSync('sh', ['-c', command], { cwd: join(data, 'tree'), encoding: 'utf8' }).slice(0, 64);
    expect(await resultOf(node, 'checksum', { path: 'tree' })).toMatchObject({ sha256, files: 4 });
  });

  test.each([
    ['loop', /"loop\/self" links to a folder that holds it/],
    ['leaky', /"leaky\/out" leads outside/],
  ])('refuses the folder %s', async (path, message) => {
    await expect(resultOf(node, 'checksum', { path })).rejects.toThrow(message);
  });
});

test.each([
  ['../data-private/secret.csv', /leads outside the data folder/],
  ['../data-private/absent.csv', /leads outside the data folder/],
  [join(folder.path, 'data-private/secret.csv'), /leads outside the data folder/],
  ['leaky/out/secret.csv', /leads outside the data folder/],
  ['absent.csv', /"absent.csv" does not exist/],
  ['pipe', /neither a file nor a folder|must be a regular file/],
])('both tasks refuse path %#', async (path, message) => {
  await expect(resultOf(node, 'checksum', { path })).rejects.toThrow(message);
  await expect(resultOf(node, 'csv-report', { file: path, groupBy: 'a' })).rejects.toThrow(message);
});
