import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { parseAuthFile } from '../../src/api/access/auth-file.js';
import { serveCommand } from '../../src/cli/serve.js';
import { TaskService } from '../../src/gen/taskwarden/v1/task_service_pb.js';
import { CLI, ROOT, startNode, type TestNode, tempFolder } from '../support/node.js';
import { findTool } from '../support/tools.js';
import { ECHO, run } from './fixture.js';

const grpcurl = findTool('grpcurl');
const healthProbe = findTool('grpc-health-probe');
const read = (path) => readFileSync(join(ROOT, path), 'utf8');
const blocks = (text, language) =>
  [...text.matchAll(new RegExp(`\`\`\`${language}\n(.*?)\`\`\``, 'gs'))].map(([, code]) => code);

const folder = tempFolder({ 'plugins/echo.js': ECHO, 'auth.json': '{}' });
let node: TestNode;
beforeAll(async () => {
  node = await startNode({ plugins: { 'countdown.ts': read('plugins/countdown.ts') } });
});
afterAll(async () => {
  await node?.stop();
  folder.remove();
});

/** Runs commands against a test's own node in place of the default ports, and returns what they printed. */
async function shell(commands, target = node) {
  const script = commands.replaceAll('127.0.0.1:50051', target.address).replaceAll('http://127.0.0.1:8080', target.url);
  const prelude = `set -e; taskwarden() { "${process.execPath}" "${CLI}" "$@"; }; grpcurl() { "${grpcurl}" "$@"; }`;
  const { code, stdout, stderr } = await run('bash', ['-c', `${prelude}\n${script}`], { cwd: folder.path });
  expect(code, stderr).toBe(0);
  return stdout;
}

test.skipIf(!grpcurl)('the recipes of api.md work', async () => {
  const expected = [
    /\/\/ Answer only when the run is final.*TASK_STATUS_IDLE/s,
    /1 to go.*RUN_STATE_SUCCEEDED.*"run.start".*a first look/s,
    /RUN_STATE_SUCCEEDED.*"index": 1.*RUN_STATE_SUCCEEDED/s,
    /^{"run":.*RUN_STATE_SUCCEEDED.*{"runs":\[{/s,
  ];
  const recipes = blocks(read('docs/api.md'), 'sh');
  expect(recipes).toHaveLength(expected.length);
  for (const [index, recipe] of recipes.entries()) expect(await shell(recipe)).toMatch(expected[index]);
});

test.skipIf(!grpcurl)("the README's task can be added to a running node, and its commands work", async () => {
  const readme = read('README.md').replaceAll('node dist/cli/main.js', 'taskwarden');
  const [, watch, start] = blocks(readme, 'sh');
  writeFileSync(join(node.plugins, 'greet.ts'), blocks(readme, 'ts')[0]);
  await expect.poll(async () => (await node.client.listTasks({})).tasks).toHaveLength(2);
  const output = await shell(`export TASKWARDEN_SERVER=127.0.0.1:50051\n${watch}${start}`);
  expect(output.match(/"result": ?"Hello, world"|^"?Hello, world/gm)).toHaveLength(3);
});

test.skipIf(!grpcurl)('grpcurl lists the services and prints error details', async () => {
  expect(await shell('grpcurl -plaintext 127.0.0.1:50051 list')).toBe(
    'grpc.health.v1.Health\ntaskwarden.v1.TaskService\n',
  );
  const request = '{"task":"countdown","input":{"seconds":-1}}';
  const { stderr } = await run(grpcurl, [
    '-plaintext',
    '-d',
    request,
    node.address,
    `${TaskService.typeName}/StartTask`,
  ]);
  expect(stderr).toMatch(/InvalidArgument.*"reason": "INVALID_INPUT".*"field": "input.seconds"/s);
});

test.each(['grpc-v1', 'grpc-v1alpha'])('buf curl calls through reflection %s', async (version) => {
  const flags = ['--protocol', 'grpc', '--http2-prior-knowledge', '--reflect-protocol', version];
  const { stdout, stderr } = await run(join(ROOT, 'node_modules/.bin/buf'), [
    'curl',
    ...flags,
    `http://${node.address}/${TaskService.typeName}/ListTasks`,
  ]);
  expect(stderr).toBe('');
  expect(JSON.parse(stdout).tasks[0].name).toBe('countdown');
});

test.skipIf(!healthProbe).each(['', TaskService.typeName])('grpc-health-probe finds "%s" serving', async (service) => {
  const timeouts = ['-connect-timeout', '30s', '-rpc-timeout', '30s'];
  expect((await run(healthProbe, ['-addr', node.address, '-service', service, ...timeouts])).code).toBe(0);
});

test.skipIf(!grpcurl)('the commands that the ready line suggests work', async () => {
  const [panel, cli, curl, start, watch, list] = node.output
    .map((line) => JSON.parse(line))
    .find(({ msg }) => msg === 'ready').next;
  expect(await shell(cli.replace(/^node \S*main\.js/, 'taskwarden'))).toContain('"seconds": 3');
  expect(await shell(list)).toContain('countdown');
  expect(await shell(`${start}; ${curl}`)).toMatch(/RUN_STATE_.*{"run":/s);
  const watcher = spawn('bash', ['-c', `exec ${watch.replace('grpcurl', `"${grpcurl}"`)}`]);
  onTestFinished(() => void watcher.kill());
  expect(`${await once(watcher.stdout, 'data')}`).toContain('"name": "countdown"');
  expect(panel).toContain(node.url);
});

test('the commands and the file of access.md work', async () => {
  const guarded = await startNode({ plugins: {}, args: ['--auth', join(folder.path, 'auth.json')] });
  onTestFinished(() => guarded.stop());
  const page = read('docs/access.md');
  expect(await shell(blocks(page, 'sh').join('\n'), guarded)).toMatch(
    /operator on billing-\*.*{"actor":"billing-service".*Revoked/s,
  );
  const [file] = blocks(page, 'json');
  expect(parseAuthFile(file).issuers).toHaveLength(1);
  const withKeysAt = (host) => parseAuthFile(file.replace(/https:[^"]*jwks.json/, `http://${host}/keys`));
  expect(withKeysAt('[::1]').issuers[0].jwksUrl).toBe('http://[::1]/keys');
  expect(() => withKeysAt('[2001:db8::1]')).toThrow('on loopback');
});

test('the example of configuration.md works', async () => {
  folder.write('node_modules/.keep', '');
  symlinkSync(ROOT, join(folder.path, 'node_modules/taskwarden'));
  folder.write('embed.mjs', blocks(read('docs/configuration.md'), 'js')[0]);
  expect(await shell(`"${process.execPath}" embed.mjs`)).toMatch(/serving echo on port \d+/);
});

test('the pages list every RPC, flag and metric', async () => {
  for (const { name } of TaskService.methods) expect(read('docs/api.md')).toContain(`\`${name}\``);
  const page = read('docs/configuration.md');
  const flags = [...page.matchAll(/^\| `(--[\w-]+)`/gm)].map(([, flag]) => flag);
  expect(flags.sort()).toEqual(
    serveCommand()
      .options.map(({ long }) => long)
      .sort(),
  );
  const metrics = await (await fetch(`${node.url}/metrics`)).text();
  for (const [, name] of metrics.matchAll(/^# TYPE (\w+)/gm)) expect(page).toContain(`\`${name}\``);
});
