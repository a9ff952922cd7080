import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { createClient } from '@connectrpc/connect';
import { createGrpcTransport, Http2SessionManager } from '@connectrpc/connect-node';
import { TaskService } from '../../src/gen/taskwarden/v1/task_service_pb.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const CLI = join(ROOT, 'dist/cli/main.js');

/** A temporary folder that holds `files`, given as relative path and content. */
export function tempFolder(files: Record<string, string> = {}) {
  const path = mkdtempSync(join(tmpdir(), 'taskwarden-'));
  const write = (name: string, content: string) => {
    mkdirSync(dirname(join(path, name)), { recursive: true });
    writeFileSync(join(path, name), content);
  };
  for (const [name, content] of Object.entries(files)) write(name, content);
  return { path, write, remove: () => rmSync(path, { recursive: true, force: true }) };
}

export interface NodeOptions {
  /** A plugin folder, or the files of a temporary one. */
  plugins: string | Record<string, string>;
  /** A temporary SQLite file by default. */
  store?: string;
  args?: string[];
  env?: Record<string, string>;
  /** A bearer token for `client`. */
  token?: string;
}

/** A gRPC client that shares no transport code with the server. */
export function connect(port: number, token?: string) {
  const baseUrl = `http://127.0.0.1:${port}`;
  const sessionManager = new Http2SessionManager(baseUrl);
  const transport = createGrpcTransport({
    baseUrl,
    sessionManager,
    interceptors: [
      (next) => (request) => {
        if (token) request.header.set('authorization', `Bearer ${token}`);
        return next(request);
      },
    ],
  });
  return { client: createClient(TaskService, transport), close: () => sessionManager.abort() };
}

/** Starts `taskwarden serve` on free loopback ports, and resolves once it is ready. Always call `stop`. */
export async function startNode(options: NodeOptions) {
  const scratch = tempFolder();
  const plugins = typeof options.plugins === 'string' ? options.plugins : join(scratch.path, 'plugins');
  if (typeof options.plugins !== 'string') {
    mkdirSync(plugins);
    for (const [name, source] of Object.entries(options.plugins)) scratch.write(join('plugins', name), source);
  }
  const store = options.store ?? join(scratch.path, 'store.db');

  async function launch(grpcPort: number, httpPort: number) {
    const args = ['serve', '--plugins', plugins, '--store', store, '--load-timeout', '30s'];
    args.push('--grpc-port', `${grpcPort}`, '--http-port', `${httpPort}`, ...(options.args ?? []));
    const child = spawn(process.execPath, [CLI, ...args], {
      env: { ...process.env, ...options.env },
      stdio: ['ignore', 'pipe', 'pipe'],
    });
    const output: string[] = [];
    const exited = once(child, 'exit').then(([code]) => code as number | null);
    createInterface(child.stderr).on('line', (line) => output.push(line));
    const ready = await new Promise<{ grpcPort: number; httpPort: number; nodeId: string }>((resolve, reject) => {
      createInterface(child.stdout).on('line', (line) => {
        output.push(line);
        if (line.includes('"msg":"ready"')) resolve(JSON.parse(line));
      });
      child.once('close', (code) => reject(new Error(`serve exited with ${code}:\n${output.join('\n')}`)));
    });
    const { client, close } = connect(ready.grpcPort, options.token);
    return {
      child,
      client,
      /** Every line of its standard output and error. */
      output,
      exited: exited.finally(close),
      nodeId: ready.nodeId,
      grpcPort: ready.grpcPort,
      httpPort: ready.httpPort,
      address: `127.0.0.1:${ready.grpcPort}`,
      url: `http://127.0.0.1:${ready.httpPort}`,
    };
  }

  const first = await launch(0, 0).catch((error) => {
    scratch.remove();
    throw error;
  });
  const node = {
    ...first,
    plugins,
    store,
    /** Signals the process, and resolves to its exit code. Its store and plugins stay. */
    kill(signal: NodeJS.Signals = 'SIGKILL') {
      node.child.kill(signal);
      return node.exited;
    },
    /** Starts it again, killing it first if it still runs. The fields of this object are then the new process's. */
    async restart({ samePorts = false } = {}) {
      await node.kill();
      Object.assign(node, await launch(samePorts ? node.grpcPort : 0, samePorts ? node.httpPort : 0));
    },
    async stop() {
      await node.kill();
      scratch.remove();
    },
  };
  return node;
}

export type TestNode = Awaited<ReturnType<typeof startNode>>;
