import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { onTestFailed, onTestFinished } from 'vitest';
import { connect, ROOT } from '../../../support/node.js';

const COMMIT = '35f1427';
const FOLDER = join(ROOT, '.cache', `release-${COMMIT}`);

/** False in a shallow clone or an archive. With CI=true nothing may be skipped. */
export function hasFirstRelease(): boolean {
  const found = spawnSync('git', ['cat-file', '-e', `${COMMIT}^{commit}`], { cwd: ROOT }).status === 0;
  if (!found && process.env.CI === 'true') throw new Error(`Commit ${COMMIT} is missing: fetch the whole history`);
  return found;
}

/** Builds it once, with the dependencies of its own lock file, and returns its folder. */
export function buildFirstRelease(): string {
  const stamp = join(FOLDER, 'built');
  if (existsSync(stamp)) return FOLDER;
  rmSync(FOLDER, { recursive: true, force: true });
  mkdirSync(FOLDER, { recursive: true });
  execFileSync('git', ['archive', '--output', join(FOLDER, 'source.tar'), COMMIT], { cwd: ROOT });
  execFileSync('tar', ['-xf', 'source.tar'], { cwd: FOLDER });
  // Only SQLite needs an install script, and this build runs on MongoDB.
  execFileSync('npm', ['install', '--ignore-scripts', '--no-audit', '--no-fund', '--include=dev'], { cwd: FOLDER });
  execFileSync(process.execPath, ['scripts/build.js'], { cwd: FOLDER });
  writeFileSync(stamp, '');
  return FOLDER;
}

/** Starts the release in a folder for one test, and returns before it is ready, which may take an upgrade. */
export function serve(release: string, args: readonly string[], env: NodeJS.ProcessEnv) {
  const command = [join(release, 'dist/cli/main.js'), 'serve', '--grpc-port', '0', '--http-port', '0', ...args];
  const child = spawn(process.execPath, command, {
    env: { ...process.env, ...env },
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const exited = once(child, 'exit');
  const output: string[] = [];
  const lines = createInterface(child.stdout).on('line', (line) => output.push(line));
  const ready = new Promise<{ grpcPort: number; httpPort: number }>((resolve, reject) => {
    lines.on('line', (line) => line.includes('"msg":"ready"') && resolve(JSON.parse(line)));
    child.once('close', () => reject(new Error(`serve exited:\n${output.join('\n')}`)));
  }).then(({ grpcPort, httpPort }) => {
    const { client, close } = connect(grpcPort);
    void exited.finally(close);
    return { client, url: `http://127.0.0.1:${httpPort}` };
  });
  // A test may stop a node that was never ready.
  ready.catch(() => {});
  const stop = (signal: NodeJS.Signals) => {
    child.kill(signal);
    return exited;
  };
  onTestFailed(() => console.error(output.join('\n')));
  onTestFinished(async () => void (await stop('SIGKILL')));
  return { ready, stop, said: (text: string) => output.some((line) => line.includes(text)) };
}
