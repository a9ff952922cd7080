import { spawnSync } from 'node:child_process';
import { ROOT } from './tools.js';

/** Runs a command in the project's root, and ends this process if it fails. Standard output stays the caller's. */
export function run(command, ...args) {
  const { status, error } = spawnSync(command, args, { cwd: ROOT, stdio: ['ignore', process.stderr, 'inherit'] });
  if (status === 0) return;
  console.error(`${[command, ...args].join(' ')} failed${error ? `: ${error.message}` : ''}`);
  process.exit(status ?? 1);
}
