import { exec } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { serveSamples } from '../samples/samples.js';
import { ROOT, type TestNode } from '../support/node.js';
import { findTool, PYTHON_PACKAGES } from '../support/tools.js';

/** Covers Go's first download and compilation of grpc-go. */
const TIMEOUT_MS = 600_000;
let node: TestNode;

beforeAll(async () => {
  node = await serveSamples();
});
afterAll(() => node?.stop());

/** The commands in the comment that opens an example. */
function commandsOf(file: string) {
  const source = readFileSync(join(ROOT, 'examples', file), 'utf8');
  const comment = source.slice(0, source.indexOf('TASKWARDEN_TOKEN'));
  return [...comment.matchAll(/^(?:\/\/\t| {4})(.*)$/gm)].map(([, line = '']) =>
    line.replace('[ADDRESS]', node.address),
  );
}

async function expectDemonstration(folder: string, commands: string[], env: Record<string, string>) {
  const options = { cwd: join(ROOT, 'examples', folder), env: { ...process.env, TASKWARDEN_TOKEN: '', ...env } };
  const lines = (await promisify(exec)(commands.join(' && '), options)).stdout.trim().split('\n');
  expect(lines.filter((line) => !line.startsWith('state '))).toEqual([
    expect.stringMatching(/^started \S+$/),
    'log 2 to go',
    'resuming',
    'log 1 to go',
    expect.stringMatching(/^result .*seconds\W+2/),
    expect.stringMatching(/^refused invalid_?argument$/i),
    'reason INVALID_INPUT',
    expect.stringMatching(/^field input.seconds must be integer/),
  ]);
  const states = lines.filter((line) => line.startsWith('state '));
  expect(states.filter((line) => line.includes('QUEUED'))).toHaveLength(1);
  expect(states.at(-1)).toBe('state RUN_STATE_SUCCEEDED 2');
}

const go = findTool('go');
test.skipIf(!go)('the Go client', { timeout: TIMEOUT_MS }, async () => {
  const PATH = [dirname(go as string), process.env.PATH].join(delimiter);
  await expectDemonstration('go', commandsOf('go/main.go'), { PATH });
});

const python = findTool('python');
test.skipIf(!python)('the Python client', async () => {
  const commands = commandsOf('python/client.py')
    .filter((command) => !command.startsWith('pip install'))
    .map((command) => command.replace('python3', `"${python}"`).replace('PYTHONPATH=gen', '$&:"$PYTHONPATH"'));
  await expectDemonstration('python', commands, { PYTHONPATH: PYTHON_PACKAGES });
});
