import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { ROOT } from './tools.js';

/** Runs a command in the project's root, and ends this process if it fails. Standard output stays the caller's. */
export async function run(command, ...args) {
  const child = spawn(command, args, { cwd: ROOT, stdio: ['ignore', process.stderr, 'inherit'] });
  const [status, error] = await once(child, 'exit').then(
    ([code]) => [code],
    (failure) => [1, failure],
  );
  if (status === 0) return;
  console.error(`${[command, ...args].join(' ')} failed${error ? `: ${error.message}` : ''}`);
  process.exit(status ?? 1);
}
