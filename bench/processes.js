import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { MongoClient } from 'mongodb';
import { locate, ROOT } from '../scripts/tools.js';

/** Calls `use` with an empty folder on the project's disk. The system's temporary folder may be in memory. */
export async function withFolder(use) {
  mkdirSync(join(ROOT, '.cache'), { recursive: true });
  const folder = mkdtempSync(join(ROOT, '.cache', 'bench-'));
  try {
    return await use(folder);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

/** Starts a program, and calls `use` with its first line of output that contains `ready`, and its process id. */
export async function withProcess(command, args, ready, use) {
  const child = spawn(command, args, { stdio: ['ignore', 'pipe', 'inherit'] });
  const exited = once(child, 'exit');
  const line = await Promise.race([
    new Promise((resolve) => createInterface(child.stdout).on('line', (text) => text.includes(ready) && resolve(text))),
    exited.then(([code]) => Promise.reject(new Error(`${command} exited with ${code}`))),
  ]);
  try {
    return await use(line, child.pid);
  } finally {
    child.kill();
    await exited;
  }
}

/** Calls `use` with the address and process id of a Redis that flushes every write. */
export async function withRedis(use) {
  const port = await freePort();
  return withFolder((folder) => {
    const args = ['--bind', '127.0.0.1', '--port', port, '--dir', folder, '--save', '', '--appendonly', 'yes'];
    return withProcess('redis-server', [...args, '--appendfsync', 'always'], 'Ready to accept', (_, pid) =>
      use({ host: '127.0.0.1', port }, pid),
    );
  });
}

/** Calls `use` with a replica set of one member. `freshUrl` gives the address of an empty database there. */
export async function withMongo(use) {
  const port = await freePort();
  const host = `127.0.0.1:${port}`;
  let databases = 0;
  return withFolder((folder) => {
    const args = ['--bind_ip', '127.0.0.1', '--port', port, '--dbpath', folder, '--nounixsocket', '--replSet', 'bench'];
    return withProcess(locate('mongod') ?? 'mongod', args, 'Waiting for connections', async (_, pid) => {
      const client = await MongoClient.connect(`mongodb://${host}`, { directConnection: true });
      try {
        const admin = client.db('admin');
        await admin.command({ replSetInitiate: { _id: 'bench', members: [{ _id: 0, host }] } });
        while (!(await admin.command({ hello: 1 })).isWritablePrimary) await sleep(50);
        return await use({ freshUrl: () => `mongodb://${host}/bench${databases++}?replicaSet=bench`, client, pid });
      } finally {
        await client.close();
        // A replica set member would spend 15 s on a clean shutdown, and its files are about to be deleted.
        process.kill(pid, 'SIGKILL');
      }
    });
  });
}

async function freePort() {
  const server = createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

export function megabytes(pid, field = 'VmRSS') {
  return Number(new RegExp(`${field}:\\s+(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) / 1024;
}

/** What a process has written, to files and sockets. Linux's count for files alone rounds up to blocks of its cache. */
export function bytesWritten(pid) {
  return Number(/^wchar: (\d+)/m.exec(readFileSync(`/proc/${pid}/io`, 'utf8'))[1]);
}

export function cpuMs(pid) {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ');
  return (Number(fields[11]) + Number(fields[12])) * 10;
}

/** The time so far in which a virtual machine's cores were ready to run, and its host ran something else. */
export function stolenMs() {
  return Number(readFileSync('/proc/stat', 'utf8').split(/\s+/)[8]) * 10;
}

/** The sum of a measure over a process and its descendants. */
export function overTree(pid, measure) {
  const children = readdirSync(`/proc/${pid}/task`).flatMap((thread) => childrenOf(pid, thread));
  return children.reduce((sum, child) => sum + overTree(child, measure), measure(pid));
}

function childrenOf(pid, thread) {
  try {
    return readFileSync(`/proc/${pid}/task/${thread}/children`, 'utf8').split(' ').filter(Boolean);
  } catch (error) {
    // The thread has ended since it was listed.
    if (error.code === 'ENOENT' || error.code === 'ESRCH') return [];
    throw error;
  }
}
