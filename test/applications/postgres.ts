import { execFile, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { promisify } from 'node:util';
import { freePort } from './free-port.js';

const run = promisify(execFile);
const DEBIAN = '/usr/lib/postgresql';

/** Debian keeps the server's programs off the PATH. */
function program(name: string): string {
  const version = existsSync(DEBIAN) ? readdirSync(DEBIAN).at(-1) : undefined;
  return version ? join(DEBIAN, version, 'bin', name) : name;
}

/** PostgreSQL refuses to run as root. */
function account(): { uid: number; gid: number } | undefined {
  const id = (flag: string) => Number(execFileSync('id', [flag, 'nobody'], { encoding: 'utf8' }));
  return process.getuid?.() === 0 ? { uid: id('-u'), gid: id('-g') } : undefined;
}

/** Starts an empty PostgreSQL on loopback. Always call `stop`. */
export async function startPostgres() {
  const folder = mkdtempSync(join(tmpdir(), 'taskwarden-postgres-'));
  const user = account();
  if (user) chownSync(folder, user.uid, user.gid);
  const options = { ...user, cwd: folder, env: { ...process.env, LC_ALL: 'C' } };
  await run(program('initdb'), ['-D', folder, '-U', 'postgres', '-A', 'trust', '--no-sync'], options);
  const port = await freePort();
  const flags = ['-D', folder, '-h', '127.0.0.1', '-p', `${port}`, '-k', '', '-F'];
  const server = spawn(program('postgres'), flags, { ...options, stdio: ['ignore', 'ignore', 'pipe'] });
  const exited = once(server, 'exit');
  await new Promise((resolve, reject) => {
    const lines: string[] = [];
    createInterface(server.stderr).on('line', (line) => {
      lines.push(line);
      if (line.includes('ready to accept connections')) resolve(undefined);
    });
    exited.then(() => reject(new Error(`PostgreSQL did not start:\n${lines.join('\n')}`)), reject);
  });
  const url = `postgres://postgres@127.0.0.1:${port}/postgres`;
  return {
    url,
    /** One line for each row, with a bar between its columns. */
    async query(sql: string): Promise<string[]> {
      return (await run(program('psql'), ['-XAt', '-c', sql, url])).stdout.trim().split('\n');
    },
    async stop(): Promise<void> {
      server.kill('SIGINT');
      await exited;
      rmSync(folder, { recursive: true });
    },
  };
}
