import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'csv-parse/sync';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { type Client, createClient } from '../../src/client/index.js';
import { PLUGINS } from '../client/plugins.js';
import { startNode, type TestNode, tempFolder } from '../support/node.js';
import { jsonLines, launch, taskwarden } from './taskwarden.js';

const KEYED = `export default {
  input: {
    type: 'object',
    properties: { n: { type: 'integer' }, key: { type: 'string', secret: true, default: 'hunter22' }, pin: { type: 'string', secret: true } },
    required: ['n', 'key', 'pin'],
  },
  run: ({ key }) => key.length,
};`;

const CODED = `export default {
  input: { type: 'object', properties: { code: { type: 'integer', secret: true } } },
  run() {},
};`;

let node: TestNode;
let client: Client;
const folder = tempFolder();
const scratch = tempFolder();
const options = () => ({ cwd: folder.path, env: { TASKWARDEN_SERVER: node.address, TMPDIR: scratch.path } });
const cli = (args: string, stdin?: string) => taskwarden(args.split(' '), { ...options(), stdin });
const batchCount = async () => (await client.listBatches()).batches.length;
const ids = (count: number, id: (row: number) => string) =>
  ['id', ...Array.from({ length: count }, (_, n) => id(n))].join('\n');

beforeAll(async () => {
  node = await startNode({ plugins: { ...PLUGINS, 'keyed.js': KEYED, 'coded.js': CODED } });
  client = createClient({ address: node.address });
});

afterAll(async () => {
  client?.close();
  await node?.stop();
  folder.remove();
  scratch.remove();
});

const INPUTS = [
  { id: '007', amount: 12.5, dryRun: true },
  { id: 'Zoë', amount: 1234.5 },
];

test.each([
  ['clean.csv', 'id,amount,dryRun\n007,12.5,true\nZoë,1234.5,\n', [2, 3]],
  [
    'saved.txt',
    Buffer.from('\ufeffAccounts\r\n\r\nID; Amount;Dry Run\r\n007;12,5;YES\r\n;;\r\nZoë;1.234,5;\r\n', 'utf16le'),
    [4, 6],
  ],
  ['lines.jsonl', INPUTS.map((input) => JSON.stringify(input)).join('\n\n'), [1, 3]],
  ['array.json', JSON.stringify(INPUTS, null, 2), [2, 7]],
])('%s gives typed inputs, and each result its line', async (name, content, lines) => {
  writeFileSync(join(folder.path, name), content);
  const { code, stdout } = await cli(`batch typed ${name}`);
  expect(jsonLines(stdout)).toMatchObject(INPUTS.map((result, index) => ({ index, line: lines[index], result })));
  expect(code).toBe(0);
});

test.each([
  [
    'id,pageSize\na,1\nb,x\nc,0\n,3\n',
    /3 bad rows.*Line 3: "x".*Line 4: input\.pageSize must be >= 1.*Line 5: input\.id is required/s,
  ],
  ['id,amout\na,1\n', /Line 1: column "amout".*did you mean amount/],
  ['amount\n1\n2\n', /Line 1: no column is named "id"/],
  ['id,day\na,01/02/2030\n', /Line 2: "01\/02\/2030".* could mean 2030-02-01 or 2030-01-02\. Set --date-order/],
  ['id;amount\na;1,234\n', /Line 2.*Set --decimal/],
  [
    '{"id":"a"}\n{"id":\n[1]\n{"id":"b","amount":9007199254740993}',
    /Line 2: not valid JSON.*Line 3.*object.*Line 4.*too large/s,
  ],
  ['[{"id":"a"},\n{"id":"b"}', /never closed/],
  [`${ids(2500, String)}\na,b`, /Line 2502/],
  ['id\n', /no rows/],
])('a bad file is reported by line, and starts nothing: %$', async (content, message) => {
  const before = await batchCount();
  expect(await cli('batch typed -', content)).toEqual({ code: 2, stdout: '', stderr: expect.stringMatching(message) });
  expect(await batchCount()).toBe(before);
  expect(readdirSync(scratch.path)).toEqual([]);
});

test('a secret with a hidden default may be left out, and one without may not', async () => {
  const good = await cli('batch keyed -', 'n,pin\n1,pin-4711\n');
  expect(jsonLines(good.stdout)).toMatchObject([{ state: 'succeeded', result: 8 }]);
  expect(good.stdout).not.toContain('pin-4711');
  expect(await cli('batch keyed -', 'n\n1\n')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('line 2: input.pin is required'),
  });
});

test('a ratio is of the whole file, and a request id makes the command safe to repeat', async () => {
  folder.write(
    'long.csv',
    ids(2100, (row) => (row < 150 ? `bad-${row}` : `row-${row}`)),
  );
  const args = 'batch typed long.csv --max-failure-ratio 0.1 --request-id once';
  const { code, stdout, stderr } = await cli(args);
  expect([code, stderr]).toEqual([
    1,
    expect.stringContaining('completed_with_failures, 2100 items: 1950 succeeded, 150 failed'),
  ]);
  expect(jsonLines(stdout).map(({ index }) => index)).toEqual([...Array(2100).keys()]);

  const id = (await cli(`${args} --detach`)).stdout.trim();
  expect(stderr).toContain(id);
  expect((await cli(`batches show ${id}`)).stdout).toMatch(/2100 items.*Max failures +210\n/s);
  expect(jsonLines((await cli(`batches results ${id} --unsuccessful`)).stdout)).toHaveLength(150);
});

test('a batch that stops while it is sent still gives every row one outcome', async () => {
  const { code, stdout } = await cli(
    'batch typed - --max-failures 2',
    ids(20_000, (row) => `bad-${row}`),
  );
  const results = jsonLines(stdout);
  expect(code).toBe(1);
  expect(results.map(({ line }) => line - 2)).toEqual([...Array(20_000).keys()]);
  expect(results.at(-1).state).toBe('cancelled');
});

test('writes results as CSV with no live formula, and never over the input', async () => {
  folder.write('formulas.jsonl', '{"text":"=1+1"}\n{"text":"@x,\\"é\\"","fail":true}\n');
  await cli('batch shout formulas.jsonl --output results.csv');
  expect(parse(readFileSync(join(folder.path, 'results.csv')), { bom: true, columns: true })).toMatchObject([
    { line: '1', state: 'succeeded', result: "'=1+1" },
    { line: '2', state: 'failed', error: `'@x,"é"` },
  ]);
  expect((await cli('batch shout formulas.jsonl --output ./formulas.jsonl')).code).toBe(2);
});

test('a Windows code page is read, with a remark that shows no text if the task has a secret', async () => {
  writeFileSync(join(folder.path, 'ansi.csv'), Buffer.from('id;amount\r\nZoë;1234,5\r\n', 'latin1'));
  writeFileSync(join(folder.path, 'ansi.json'), Buffer.from('{"id":"Zoë","amount":1234.5}', 'latin1'));
  for (const command of ['batch typed ansi.csv', 'run typed --json --input @ansi.json']) {
    const { stdout, stderr } = await cli(command);
    expect(stderr).toContain('read as windows-1252\n');
    expect(jsonLines(stdout)).toMatchObject([{ result: INPUTS[1] }]);
  }
});

test('says which rows joined the run of an identical one', async () => {
  const { stdout, stderr } = await cli('batch typed -', 'id\ntwice\nonce\ntwice\n');
  expect(jsonLines(stdout).map(({ joined }) => joined)).toEqual([undefined, undefined, true]);
  expect(stderr).toContain('1 row joined');
});

test('keeps earlier results until the batch is accepted', async () => {
  const earlier = 'earlier results\n'.repeat(100);
  folder.write('kept.jsonl', earlier);
  const written = () => readFileSync(join(folder.path, 'kept.jsonl'), 'utf8');
  const refused = await cli(`batch shout - --output kept.jsonl --request-id ${'x'.repeat(5000)}`, 'text\na\n');
  expect([refused.code, written()]).toEqual([2, earlier]);
  await cli('batch shout - --output kept.jsonl', 'text\na\n');
  expect(jsonLines(written())).toMatchObject([{ result: 'a' }]);
});

test('does not quote a bad secret', async () => {
  const { code, stderr } = await cli('batch coded -', 'code\nhunter22\n');
  expect([code, stderr.includes('hunter22')]).toEqual([2, false]);
  expect(stderr).toContain('Line 2: the secret in column "code"');
});

test('goes on after Ctrl-C, to be listed and cancelled', async () => {
  const following = launch(['batch', 'gate', '-'], { ...options(), stdin: 'file\n/never\n' });
  await expect.poll(() => following.output.stderr).toContain('Started batch');
  following.child.kill('SIGINT');
  const id = /batches cancel (\w+)/.exec((await following.done).stderr)?.[1] as string;
  expect(readdirSync(scratch.path)).toEqual([]);
  expect((await cli('batches --state running')).stdout).toMatch(new RegExp(`${id} +gate +running`));
  expect((await cli(`cancel ${id}`)).stderr).toContain(`taskwarden batches cancel ${id}`);
  await cli(`batches cancel ${id.slice(0, 12)}`);
  expect((await cli(`batches results ${id}`)).code).toBe(6);
});
