import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { CLI } from '../support/node.js';

interface Options {
  env?: Record<string, string>;
  cwd?: string;
  stdin?: string | Buffer;
}

/** Starts the built CLI. `stdout` and `stderr` fill as it runs. */
export function launch(args: string[], { env, cwd, stdin = '' }: Options = {}) {
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('TASKWARDEN_'));
  const child = spawn(process.execPath, [CLI, ...args], { cwd, env: { ...Object.fromEntries(inherited), ...env } });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr'] as const) {
    child[name].setEncoding('utf8').on('data', (text) => {
      output[name] += text;
    });
  }
  child.stdin.on('error', () => {}).end(stdin);
  return { child, output, done: once(child, 'close').then(([code]) => ({ code: code as number, ...output })) };
}

export const taskwarden = (args: string[], options?: Options) => launch(args, options).done;

export const jsonLines = (text: string) => (text.match(/.+/g) ?? []).map((line) => JSON.parse(line));
