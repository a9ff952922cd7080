import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { promisify } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';
import { ROOT, tempFolder } from '../support/node.js';

/** Runs `npm start` in a process group of its own, as a shell would. */
async function npmStart() {
  const folder = tempFolder();
  const args = ['--grpc-port', '0', '--http-port', '0', '--load-timeout', '30s', '--store', join(folder.path, 'db')];
  const npm = spawn('npm', ['start', '--', ...args], {
    cwd: ROOT,
    detached: true,
    env: { ...process.env, DATA_DIR: '' },
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  // The server shares npm's output, which closes only when both have ended.
  const closed = once(npm, 'close');
  onTestFinished(async () => {
    npm.kill();
    await closed;
    folder.remove();
  });
  const lines: string[] = [];
  createInterface(npm.stdout).on('line', (line) => lines.push(line));
  const ready = () => lines.find((line) => line.includes('"msg":"ready"'));
  await expect.poll(ready).toBeDefined();
  const env = { ...process.env, TASKWARDEN_SERVER: `127.0.0.1:${JSON.parse(ready() as string).grpcPort}` };
  const cli = (command: string) =>
    promisify(execFile)('sh', ['-c', `node dist/cli/main.js ${command}`], { cwd: ROOT, env });
  return { npm, closed, lines, cli };
}

test('npm start serves the samples as their docs show, takes arguments, and passes SIGTERM on', async () => {
  const { npm, closed, cli } = await npmStart();
  const docs = readFileSync(join(ROOT, 'docs/samples.md'), 'utf8');
  const examples = [...docs.matchAll(/^\$ npx taskwarden (.*)\n([^`]*)/gm)];
  expect(examples).toHaveLength(3);
  for (const [, command = '', result = ''] of examples) {
    expect(JSON.parse((await cli(command)).stdout)).toEqual(JSON.parse(result));
  }
  npm.kill('SIGTERM');
  expect(await closed).toEqual([0, null]);
});

test('one Ctrl-C under npm start is not taken for two', async () => {
  const { npm, closed, lines, cli } = await npmStart();
  // The run keeps the node up for long enough to hear the signal that npm passes on.
  await cli('run countdown --seconds 2 --detach');
  process.kill(-(npm.pid as number), 'SIGINT');
  await closed;
  expect(lines.join('\n')).toContain('shutting down');
  expect(lines.join('\n')).not.toContain('stopping the remaining runs');
});
