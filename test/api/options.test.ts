import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, expect, onTestFinished, test, vi } from 'vitest';
import { serveCommand } from '../../src/cli/serve.js';
import { readSecretKeys } from '../../src/server/key-files.js';
import { resolveSettings } from '../../src/server/options.js';
import { startNode, tempFolder } from '../support/node.js';
import { metric } from './fixture.js';

const KEY = 'k'.repeat(32);
const folder = tempFolder({
  'more/settings.js': 'export default { run: () => [process.env.REGION, process.env.OWNER, process.env.TIER].join() };',
  'a,b/.keep': '',
  'first.env': 'TASKWARDEN_THREADS=2\nREGION=first\nOWNER=first\n',
  keys: `# Newest first.\r\n${KEY}1\r\n\r\n  ${KEY}2  \r\n`,
});
const path = (name) => join(folder.path, name);
afterAll(() => folder.remove());

function flagsOf(args: string[], env: Record<string, string> = {}) {
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
  onTestFinished(() => void vi.unstubAllEnvs());
  return serveCommand()
    .exitOverride()
    .action(() => {})
    .parse(args, { from: 'user' })
    .opts();
}

test.each([
  [[], {}, './plugins'],
  [['--plugins', 'a', '--plugins', 'b'], {}, ['a', 'b']],
  [['--plugins', 'a', 'b', '--threads', '1'], { TASKWARDEN_PLUGINS: 'c' }, ['a', 'b']],
  [[], { TASKWARDEN_PLUGINS: 'a:b,c' }, ['a', 'b', 'c']],
  [['--plugins', path('a,b')], {}, [path('a,b')]],
])('plugin folders, case %#', (args, env, plugins) => {
  expect(flagsOf(args, env).plugins).toEqual(plugins);
});

test.each([
  [[], {}, undefined],
  [['--inspect'], {}, { host: '127.0.0.1', port: 9229 }],
  [['--inspect', ':0'], {}, { host: '127.0.0.1', port: 0 }],
  [['--inspect=localhost'], {}, { host: 'localhost', port: 9229 }],
  [['--inspect', '[::1]:9300'], {}, { host: '::1', port: 9300 }],
  [[], { TASKWARDEN_INSPECT: 'true' }, { host: '127.0.0.1', port: 9229 }],
  [[], { TASKWARDEN_INSPECT: 'false' }, undefined],
  [[], { TASKWARDEN_INSPECT: '0' }, undefined],
])('the debugger with %j %j', (args, env, address) => {
  expect(resolveSettings({ inspect: flagsOf(args, env).inspect }).inspect).toEqual(address);
});

test.each([
  [{ inspect: 'ws://127.0.0.1' }, '--inspect takes a port or host:port'],
  [{ inspect: 70_000 }, 'the port of --inspect'],
  [{ publicUrl: 'ops.example.com/jobs' }, '--public-url takes an http or https URL'],
  [{ publicUrl: 'https://app:hunter2@ops.example.com' }, 'with no user'],
  [{ plugins: [] }, '--plugins must name a folder'],
  [{ secretKeys: [] }, 'holds no key'],
  [{ secretKeys: [KEY, 'hunter2'] }, /^secret key 2 has fewer than 32 characters: make one/],
])('%j is refused', (options, message) => {
  expect(() => resolveSettings(options)).toThrow(message);
});

test('a file of secret keys may have comments and Windows line ends', () => {
  expect(readSecretKeys(path('keys'))).toEqual([`${KEY}1`, `${KEY}2`]);
});

test('env files set up the node and its tasks, in a second plugin folder too', async () => {
  writeFileSync(path('second.env'), Buffer.from('\ufeffTIER="gold"\r\nREGION=Zürich\r\n', 'utf16le'));
  const node = await startNode({
    plugins: { 'other.js': 'export default { run() {} };' },
    args: ['--plugins', path('more'), '--env-file', path('first.env'), '--env-file', path('second.env')],
    env: { OWNER: 'environment' },
  });
  onTestFinished(() => node.stop());
  expect((await node.client.listTasks({})).tasks.map(({ name }) => name)).toEqual(['other', 'settings']);
  expect((await node.client.startTask({ task: 'settings', wait: true })).run.result.kind.value).toBe(
    'Zürich,environment,gold',
  );
  expect(await metric(node, 'taskwarden_threads_max')).toBe(2);
});
