import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { ROOT } from './tools.js';

/** Runs a command in the project's root, and ends this process if it fails. Standard output stays the caller's. */
export async function run(command, ...args) {
  const child = spawn(command, args, { cwd: ROOT, stdio: ['ignore', process.stderr, 'inherit'] });
  const fail = (status, cause = '') => {
    console.error(`${[command, ...args].join(' ')} failed${cause}`);
    process.exit(status);
  };
  const [status] = await once(child, 'exit').catch((error) => fail(1, `: ${error.message}`));
  if (status !== 0) fail(status ?? 1);
}
