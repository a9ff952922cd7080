import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { CLI, ROOT, startNode, type TestNode, tempFolder } from '../support/node.js';
import { taskwarden } from './taskwarden.js';

let node: TestNode;
const folder = tempFolder();
const page = (name: string) => readFileSync(join(ROOT, 'docs', name), 'utf8');
const example = (name: string) => /```\w+\n(.*?)```/s.exec(page(name))?.[1] as string;

function run(cwd: string, command: string, ...args: string[]) {
  const env = {
    ...process.env,
    TASKWARDEN_SERVER: node.address,
    TASKWARDEN_STORE: node.store,
    NODE: process.execPath,
    CLI,
  };
  return promisify(execFile)(command, args, { cwd, env });
}

const shell = (script: string) => run(folder.path, 'bash', '-ec', `taskwarden() { "$NODE" "$CLI" "$@"; }\n${script}`);

beforeAll(async () => {
  node = await startNode({ plugins: { 'countdown.ts': readFileSync(join(ROOT, 'plugins/countdown.ts'), 'utf8') } });
});

afterAll(async () => {
  await node?.stop();
  folder.remove();
});

test('the commands in cli.md and audit.md work', async () => {
  expect((await shell(example('cli.md'))).stdout).toContain('"seconds": 1');
  expect((await shell(example('audit.md'))).stdout).toMatch(/run\.start.*\n\d+:[0-9a-f]{64}\n$/s);
});

test('the example in clients.md works', async () => {
  const { stdout } = await run(ROOT, process.execPath, '--input-type=module', '-e', example('clients.md'));
  expect(stdout).toMatch(/1 to go\n.*succeeded\n.*1 \{ seconds: 1 \}\ninvalid_argument input\.seconds\n$/s);
});

test('the example in spreadsheets.md works', async () => {
  const script = /```ts\n(.*?)```/s.exec(page('spreadsheets.md'))?.[1] as string;
  const { stdout } = await run(ROOT, process.execPath, '--input-type=module', '-e', script);
  expect(stdout.match(/^\d+ \w+ -?[\d.]+$/gm)).toHaveLength(12);
});

test('cli.md names every command', async () => {
  const commands = (await taskwarden(['--help'])).stdout.match(/(?<=^ {2})(?!help)[a-z]+/gm) ?? [];
  expect(commands).toContain('forget');
  expect(commands.filter((command) => !page('cli.md').includes(`\`${command}`))).toEqual([]);
});
