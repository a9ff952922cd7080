import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { CLI, ROOT, tempFolder } from '../support/node.js';

const folder = tempFolder();
const at = (...path: string[]) => join(folder.path, ...path);
const SQLITE = join(ROOT, 'node_modules/better-sqlite3');

const env = {
  // Without what `npm run` says about this checkout.
  ...Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^(npm_(?!config_)|npm_config_local_prefix|VITEST)/.test(name)),
  ),
  npm_config_prefer_offline: 'true',
  npm_config_better_sqlite3_local_prebuilds: at('prebuilds'),
};

async function sh(cwd: string, command: string, ...args: string[]) {
  const { stdout } = await promisify(execFile)(command, args, { cwd, env }).catch((error) => {
    throw new Error(`${error.message}\n${error.stdout}`);
  });
  return stdout;
}

/** Serves a project's plugins with the command that it installed, and resolves to what `use` makes of the address. */
async function serving<T>(project: string, use: (address: string) => Promise<T>) {
  const args = ['serve', '--grpc-port', '0', '--http-port', '0', '--load-timeout', '60s'];
  const child = spawn('node_modules/.bin/taskwarden', args, {
    cwd: project,
    env,
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const closed = once(child, 'close');
  try {
    for await (const line of createInterface(child.stdout)) {
      const { msg, grpcPort, httpPort } = JSON.parse(line);
      if (msg !== 'ready') continue;
      expect(await (await fetch(`http://127.0.0.1:${httpPort}/`)).text()).toContain('<script');
      return await use(`127.0.0.1:${grpcPort}`);
    }
    throw new Error('serve ended before it was ready');
  } finally {
    child.kill();
    child.stdout.resume();
    await closed;
  }
}

async function greet(project: string, task: string) {
  const run = (address: string) =>
    sh(project, 'node_modules/.bin/taskwarden', 'run', task, '--name', 'you', '--server', address);
  return JSON.parse(await serving(project, run));
}

// Install scripts run as they do for a user. SQLite's takes the checkout's binary as its prebuilt one, and so does not
// compile; were a newer version installed, it would.
beforeAll(async () => {
  const { version } = JSON.parse(readFileSync(join(SQLITE, 'package.json'), 'utf8'));
  const name = `better-sqlite3-v${version}-node-v${process.versions.modules}-${process.platform}-${process.arch}.tar.gz`;
  folder.write(`prebuilds/${name}`, '');
  await sh(SQLITE, 'tar', '-chzf', at('prebuilds', name), 'build/Release/better_sqlite3.node');
});

afterAll(() => folder.remove());

describe('from npm pack, as init installs it', () => {
  const project = at('project');

  beforeAll(async () => {
    await sh(folder.path, process.execPath, CLI, 'init', 'project');
    await sh(project, 'npm', 'install');
    await sh(project, 'npx', '--no-install', 'taskwarden', 'new', 'fix-emails');
  });

  test('holds the build and the protos, and nothing else of the checkout', () => {
    const installed = join(project, 'node_modules/taskwarden');
    const entries = readdirSync(installed).filter((name) => !['README.md', 'node_modules'].includes(name));
    expect(entries.sort()).toEqual(['LICENSE', 'dist', 'package.json', 'proto']);
    expect(existsSync(join(installed, 'proto/taskwarden/v1/task_service.proto'))).toBe(true);
  });

  test('serves a TypeScript plugin and runs it', async () => {
    expect(await greet(project, 'fix-emails')).toEqual({ greeting: 'Hello, you!' });
  });

  test("the project's own tests pass, and types flow", async () => {
    folder.write(
      'project/plugins/_types.ts',
      `import { defineTask, z } from 'taskwarden';
      import { createClient, type Run } from 'taskwarden/client';
      import { createServer } from 'taskwarden/server';
      defineTask({
        input: z.object({ size: z.int().default(1) }),
        // @ts-expect-error
        run: ({ size }) => [size.toFixed(), size.toUpperCase()],
      });
      const run: Run = await createClient().getRun('id');
      export const facts: [string, string | undefined, number | undefined] = [run.id, run.createdAt, run.timeoutMs];
      export const states: Run['state'][] = ['timed_out', run.state];
      // @ts-expect-error
      run.state = 'done';
      // @ts-expect-error
      createServer({ plugins: 1 });`,
    );
    expect(await sh(project, 'npm', 'test', '--', '--no-color')).toMatch(/Tests +2 passed/);
  });

  test.each([
    ['taskwarden', /\/zod\/|\/taskwarden\/dist\/(plugin|model|schema)\//],
    ['taskwarden/client', /\/@bufbuild\/|\/taskwarden\/dist\/(client|gen|model)\//],
  ])('importing %s loads none of the server', async (entry, allowed) => {
    folder.write(
      'project/trace.mjs',
      `import { writeSync } from 'node:fs';
      export const load = (url, context, next) => (writeSync(1, url + '\\n'), next(url, context));`,
    );
    const script = `require('node:module').register('${pathToFileURL(join(project, 'trace.mjs'))}'); import('${entry}')`;
    const output = await sh(project, process.execPath, '-e', script);
    const files = output.split('\n').filter((url) => url.startsWith('file:'));
    expect(files.some((url) => url.includes('/taskwarden/dist/'))).toBe(true);
    expect(files.filter((url) => !allowed.test(url))).toEqual([]);
  });
});

test('from a git URL, it builds itself, serves a TypeScript plugin and runs it', async () => {
  // A repository of the working tree, so that changes are tested before they are committed.
  const repository = at('repository');
  const files = await sh(ROOT, 'git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard');
  for (const file of files.split('\0').filter((name) => name && existsSync(join(ROOT, name)))) {
    cpSync(join(ROOT, file), join(repository, file));
  }
  await sh(repository, 'git', 'init', '--quiet');
  await sh(repository, 'git', 'add', '.');
  await sh(
    repository,
    'git',
    '-c',
    'user.name=test',
    '-c',
    'user.email=test@example.com',
    '-c',
    'commit.gpgsign=false',
    'commit',
    '-qm',
    'Test',
  );

  folder.write('from-git/package.json', '{ "private": true }');
  await sh(at('from-git'), 'npm', 'install', '--allow-git=all', `git+${pathToFileURL(repository)}`);
  await sh(at('from-git'), 'npx', '--no-install', 'taskwarden', 'init');
  expect(existsSync(at('from-git/vendor'))).toBe(false);
  expect(await greet(at('from-git'), 'hello')).toEqual({ greeting: 'Hello, you!' });
});
