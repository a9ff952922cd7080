import { isIP } from 'node:net';
import { relative } from 'node:path';
import { isatty } from 'node:tty';
import { messageOf } from '../model/errors.js';
import { createLogger } from './logger.js';
import { DEFAULTS, type ServerOptions } from './options.js';
import { createServer, type Server } from './server.js';

/** Under `npm start` one Ctrl-C arrives twice, from the terminal and from npm, and must not count as two. */
const ECHO_MS = 250;

/** Makes this process a node until SIGTERM or SIGINT, and then exits. Rejects if the node cannot start or stop. */
export async function runNode(options: ServerOptions, logLevel: string): Promise<never> {
  const logger = await createLogger(logLevel);
  let server: Server | undefined;
  const starting = new AbortController();
  let signalledAt: number | undefined;
  const stop = new Promise<void>((resolve) => {
    const onSignal = (signal: NodeJS.Signals): void => {
      if (signalledAt === undefined) {
        signalledAt = performance.now();
        logger.info({ signal }, 'shutting down; a second signal stops the remaining runs at once');
        if (server === undefined) starting.abort();
        resolve();
      } else if (isatty(0) && performance.now() - signalledAt < ECHO_MS) {
        logger.debug({ signal }, 'ignored a forwarded signal');
      } else if (server) {
        logger.warn({ signal }, 'stopping the remaining runs');
        // A failure reaches the first call too, which reports it.
        server.close(0).catch(() => {});
      } else {
        process.exit(1);
      }
    };
    process.on('SIGTERM', onSignal).on('SIGINT', onSignal);
  });

  try {
    server = await createServer({ ...options, logger, signal: starting.signal });
  } catch (error) {
    if (!starting.signal.aborted) throw error;
    logger.info({ cause: messageOf(error) }, 'gave up starting');
  }
  if (server && signalledAt === undefined) {
    const { grpcPort, httpPort, nodeId } = server;
    const next = nextSteps(server, options);
    // Programs wait for this line, so no level hides it.
    const announcer = logger.child({}, { level: 'info' });
    announcer.info({ grpcPort, httpPort, nodeId, next: process.stdout.isTTY ? undefined : next }, 'ready');
    if (process.stdout.isTTY)
      process.stdout.write(`\nTry these next:\n\n${next.map((step) => `  ${step}\n`).join('')}\n`);
  }

  await stop;
  await server?.close();
  logger.info('stopped');
  process.exit(0);
}

/** The panel's address, and then shell commands. Those that need grpcurl, a separate tool, come last. */
function nextSteps({ grpcPort, httpPort, tasks }: Server, options: ServerOptions): string[] {
  const host = reachableHost(options.host ?? DEFAULTS.host);
  const url = `${options.tlsCert ? 'https' : 'http'}://${host}:${httpPort}`;
  const token = options.auth ? ' -H "authorization: Bearer $TASKWARDEN_TOKEN"' : '';
  const grpcurl = (rpc: string, request?: string): string =>
    `grpcurl${options.tlsCert ? '' : ' -plaintext'}${token}${request ? ` -d '${request}'` : ''} ${host}:${grpcPort} taskwarden.v1.TaskService/${rpc}`;
  const curl = (rpc: string, request: string): string =>
    `curl -sS${token} -H 'content-type: application/json' -d '${request}' ${url}/taskwarden.v1.TaskService/${rpc}`;
  const address = `${options.tlsCert ? 'https://' : ''}${host}:${grpcPort}`;
  const server = address === `${DEFAULTS.host}:${DEFAULTS.grpcPort}` ? '' : ` --server ${shellWord(address)}`;
  const cli = (command: string): string => `node ${shellWord(ownPath())} ${command}${server}`;
  const sample = '{"task":"countdown"}';
  const commands = tasks.includes('countdown')
    ? [
        cli('run countdown --seconds 3'),
        curl('StartTask', sample),
        grpcurl('StartTask', sample),
        grpcurl('WatchStatus', sample),
      ]
    : [cli('tasks'), curl('ListTasks', '{}'), grpcurl('WatchStatus')];
  return [`Admin panel: ${url}/`, ...commands, grpcurl('ListTasks')];
}

/** The command line's file, from the working folder if it lies within that. */
function ownPath(): string {
  const [, file = ''] = process.argv;
  const near = relative('.', file);
  return near.startsWith('..') ? file : near;
}

function shellWord(text: string): string {
  return /^[\w./:@-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

function reachableHost(host: string): string {
  if (host === '0.0.0.0' || host === '::') return 'localhost';
  return isIP(host) === 6 ? `[${host}]` : host;
}
