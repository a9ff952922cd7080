import { execFile } from 'node:child_process';
import { cpSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { CLI, ROOT, startNode, type TestNode, tempFolder } from '../support/node.js';

const run = promisify(execFile);
const read = (file: string) => readFileSync(join(ROOT, file), 'utf8');
const all = (text: string, pattern: RegExp) => [...text.matchAll(pattern)].map(([, found = '']) => found);
const [dockerfile, compose, kubernetes] = [
  read('Dockerfile'),
  read('examples/compose.yaml'),
  read('examples/kubernetes.yaml'),
];
let node: TestNode;

beforeAll(async () => {
  node = await startNode({ plugins: {} });
});
afterAll(() => node?.stop());

test('every setting in the deployment files is one that serve reads', async () => {
  const { stdout: help } = await run(process.execPath, [CLI, 'serve', '--help']);
  const settings = all(dockerfile + compose + kubernetes, /TASKWARDEN_([A-Z_]+)/g);
  expect(settings).toContain('AUTH');
  for (const name of settings) expect(help).toContain(`--${name.toLowerCase().replaceAll('_', '-')} `);
});

test('both platforms wait longer than the node takes to shut down', () => {
  const seconds = (text: string, pattern: RegExp) => Number(pattern.exec(text)?.[1]);
  const grace = /SHUTDOWN_GRACE\D+(\d+)s/;
  expect(seconds(compose, /stop_grace_period: (\d+)s/)).toBeGreaterThan(seconds(compose, grace));
  expect(seconds(kubernetes, /terminationGracePeriodSeconds: (\d+)/)).toBeGreaterThan(
    seconds(kubernetes, grace) + seconds(kubernetes, /sleep, "(\d+)"/),
  );
});

test("the image's settings alone do not make an open server", async () => {
  const settings = all(dockerfile, /(TASKWARDEN_\w+=\S+)/g).map((setting) => setting.split('='));
  const env = { ...process.env, ...Object.fromEntries(settings), TASKWARDEN_STORE: `${node.store}-unused` };
  const command = JSON.parse(all(dockerfile, /^CMD (.*)/gm)[0] as string);
  const serving = run(
    process.execPath,
    [CLI, ...command, '--plugins', node.plugins, '--grpc-port', '0', '--http-port', '0'],
    { env, timeout: 30_000 },
  );
  await expect(serving).rejects.toThrow(/add --auth FILE, or --allow-unauthenticated/);
});

test('the files that the image holds are enough to load its plugins', async () => {
  const image = tempFolder();
  onTestFinished(image.remove);
  for (const line of all(dockerfile.slice(dockerfile.lastIndexOf('FROM ')), /^COPY (?:--\S+ )?(.*) \S+$/gm)) {
    for (const name of line.replaceAll('/app/', '').split(' ')) {
      if (name === 'node_modules') symlinkSync(join(ROOT, name), join(image.path, name));
      else cpSync(join(ROOT, name), join(image.path, name), { recursive: true });
    }
  }
  const script = `const options = { grpcPort: 0, httpPort: 0, loadTimeout: '30s' };
    const server = await (await import('taskwarden/server')).createServer(options);
    const client = (await import('taskwarden/client')).createClient({ address: '127.0.0.1:' + server.grpcPort });
    const { tasks, loadErrors } = await client.listTasks();
    await server.close();
    console.error(JSON.stringify({ names: tasks.map(({ name }) => name), loadErrors }));`;
  const { stderr } = await run(process.execPath, ['--input-type=module', '-e', script], { cwd: image.path });
  expect(JSON.parse(stderr)).toEqual({ names: expect.arrayContaining(['countdown', 'csv-report']), loadErrors: [] });
});

test("the probes and the image's health check pass, and the check fails once the node is gone", async () => {
  const paths = all(kubernetes, /httpGet: \{ path: "?([^\s"]+)"?,/g);
  expect(await Promise.all(paths.map(async (path) => (await fetch(node.url + path)).status))).toEqual([200, 200, 200]);

  const [command, ...args] = JSON.parse(all(dockerfile, /^ +CMD (.*)/gm)[0] as string);
  const check = () => run(command, args, { env: { ...process.env, TASKWARDEN_HTTP_PORT: `${node.httpPort}` } });
  await check();
  await node.kill();
  await expect(check()).rejects.toMatchObject({ code: 1 });
});
