import { execFile } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { createClient } from '../../dist/client/index.js';
import { CLI, ROOT, startNode, type TestNode, tempFolder } from '../support/node.js';

const run = promisify(execFile);
const read = (path: string) => readFileSync(join(ROOT, path), 'utf8');
const pages = readdirSync(join(ROOT, 'docs')).flatMap((name) => (name.endsWith('.md') ? `docs/${name}` : []));

test("the README's index has every page", () => {
  const index = read('README.md').split('## Manual')[1];
  expect(pages.filter((page) => !index.includes(`](${page})`))).toEqual([]);
});

test('every link leads to a file, and to a heading in it', () => {
  const anchors = (path: string) =>
    [...read(path).matchAll(/^#+ (.*)/gm)].map(([, heading]) =>
      heading
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const broken = ['README.md', ...pages].flatMap((page) =>
    [...read(page).matchAll(/\]\((?!https?:)([^)#\s]*)(?:#([^)]+))?\)/g)].flatMap(([link, file, anchor]) => {
      const path = file ? join(dirname(page), file) : page;
      return existsSync(join(ROOT, path)) && (!anchor || anchors(path).includes(anchor)) ? [] : `${page}: ${link}`;
    }),
  );
  expect(broken).toEqual([]);
});

describe('the recipes', () => {
  const blocks = (language: string) =>
    [...read('docs/recipes.md').matchAll(new RegExp(`\`\`\`${language}\n(.*?)\`\`\``, 'gs'))].map(([, code]) => code);
  const folder = tempFolder();
  let node: TestNode;
  let client: ReturnType<typeof createClient>;
  const env = () => ({ ...process.env, TASKWARDEN_SERVER: node.address, NODE: process.execPath, CLI });

  beforeAll(async () => {
    node = await startNode({ plugins: Object.fromEntries(blocks('ts').map((code) => [code.split(/\s/)[1], code])) });
    client = createClient({ address: node.address });
  });
  afterAll(async () => {
    client?.close();
    await node?.stop();
    folder.remove();
  });

  test('have tasks that do what the page says', async () => {
    expect((await client.listTasks()).loadErrors).toEqual([]);
    expect(await client.run('purge-sessions', { keepDays: 1 })).toHaveProperty('before');

    const missing = await client.startTask(
      'fetch-report',
      { url: `${node.url}/absent`, token: 'hunter2' },
      { wait: true },
    );
    expect(missing.run).toMatchObject({ state: 'failed', attempt: 1, error: { message: 'There is no such report' } });
    expect(JSON.stringify(missing.run)).not.toContain('hunter2');

    const lines: string[] = [];
    const { run: usage } = await client.startTask('disk-usage', {});
    for await (const { log } of client.watch({ runId: usage.id })) if (log) lines.push(log.message);
    expect(lines.join('\n')).toMatch(/\d%/);
  });

  test('have commands that work', async () => {
    const script = `taskwarden() { "$NODE" "$CLI" "$@"; }\n${blocks('sh').join('')}`;
    const { stdout } = await run('bash', ['-ec', script], { cwd: folder.path, env: env() });
    expect(stdout).toContain('the search cluster is down');
    expect(readFileSync(join(folder.path, 'results.csv'), 'utf8')).toMatch(/reindexed north.*reindexed south/s);
  });

  test('have a service that starts its task once, however often it is run', async () => {
    const service = () =>
      run(process.execPath, ['--input-type=module', '-e', blocks('js')[0]], { cwd: ROOT, env: env() });
    const { stdout } = await service();
    expect(stdout).toMatch(/[0-9a-f-]{36}/);
    expect((await service()).stdout).toBe(stdout);
  });
});
