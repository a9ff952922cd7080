import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { createInterface } from 'node:readline';
import { Code } from '@connectrpc/connect';
import { pino } from 'pino';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Metrics } from '../../src/api/metrics.js';
import { resolveSettings } from '../../src/server/options.js';
import { bindPorts } from '../../src/server/ports.js';
import { prepareSecurity } from '../../src/server/security.js';
import { CLI, tempFolder } from '../support/node.js';
import { findTool } from '../support/tools.js';
import { clientOf, failureOf, run } from './fixture.js';

const statusOf = async ({ httpPort }, path) => (await fetch(`http://127.0.0.1:${httpPort}${path}`)).status;

test('probes answer while the store does not, and SIGTERM ends the start', async () => {
  const silent = createServer((socket) => socket.on('error', () => {}).resume());
  await once(silent.listen(0, '127.0.0.1'), 'listening');
  const folder = tempFolder();
  const store = `mongodb://127.0.0.1:${silent.address().port}/jobs?serverSelectionTimeoutMS=600000&connectTimeoutMS=600000`;
  const args = ['--plugins', folder.path, '--store', store, '--grpc-port', '0', '--http-port', '0'];
  const child = spawn(process.execPath, [CLI, 'serve', ...args, '--log-level', 'debug']);
  onTestFinished(() => {
    child.kill('SIGKILL');
    silent.close();
    folder.remove();
  });
  const listening = new Promise((resolve) => {
    createInterface(child.stdout).on('line', (line) => line.includes('"listening"') && resolve(JSON.parse(line)));
  });
  const [ports] = await Promise.all([listening, once(silent, 'connection')]);

  const paths = ['/healthz', '/readyz', '/readyz?upgrading=ok'];
  expect(await Promise.all(paths.map((path) => statusOf(ports, path)))).toEqual([200, 503, 503]);
  expect(await failureOf(clientOf(ports, 'Connect').listTasks({}))).toMatchObject({ reason: 'STARTING' });
  const probe = findTool('grpc-health-probe');
  if (probe) {
    const flags = ['-addr', `127.0.0.1:${ports.grpcPort}`, '-connect-timeout', '30s', '-rpc-timeout', '30s'];
    expect((await run(probe, flags)).stderr).toContain('NOT_SERVING');
  }
  child.kill('SIGTERM');
  expect(await once(child, 'exit')).toEqual([0, null]);
});

test('a node that upgrades its store is ready only for a probe that allows for that', async () => {
  const logger = pino({ level: 'silent' });
  const settings = resolveSettings({ grpcPort: 0, httpPort: 0 });
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  const ports = await bindPorts(settings, await prepareSecurity({}, settings, logger), new Metrics('0.0.0'), logger);
  onTestFinished(() => ports.close());
  ports.announceUpgrade();
  // Past the time for which gRPC calls wait for an ordinary start.
  vi.advanceTimersByTime(60_000).useRealTimers();

  const paths = ['/healthz', '/readyz', '/readyz?upgrading=ok'];
  expect(await Promise.all(paths.map((path) => statusOf(ports, path)))).toEqual([200, 503, 200]);
  const starting = { code: Code.Unavailable, reason: 'STARTING' };
  const client = clientOf(ports, 'gRPC');
  expect(await failureOf(client.listTasks({}))).toMatchObject(starting);
  expect(await failureOf(client.watchStatus({}))).toMatchObject(starting);
});
