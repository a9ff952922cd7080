import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { promisify } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';
import { ROOT, tempFolder } from '../support/node.js';

test('npm start serves the samples as their docs show, takes arguments, and passes SIGTERM on', async () => {
  const folder = tempFolder();
  const args = ['--grpc-port', '0', '--http-port', '0', '--load-timeout', '30s', '--store', join(folder.path, 'db')];
  const npm = spawn('npm', ['start', '--', ...args], {
    cwd: ROOT,
    env: { ...process.env, DATA_DIR: '' },
    stdio: ['ignore', 'pipe', 'inherit'],
  });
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
  const docs = readFileSync(join(ROOT, 'docs/samples.md'), 'utf8');
  const examples = [...docs.matchAll(/^\$ npx taskwarden (.*)\n([^`]*)/gm)];
  expect(examples).toHaveLength(3);
  for (const [, command, result = ''] of examples) {
    const { stdout } = await promisify(execFile)('sh', ['-c', `node dist/cli/main.js ${command}`], { cwd: ROOT, env });
    expect(JSON.parse(stdout)).toEqual(JSON.parse(result));
  }

  npm.kill('SIGTERM');
  // The server shares npm's output, which closes only when both have ended.
  expect(await closed).toEqual([0, null]);
});
