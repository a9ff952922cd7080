import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, expect, test } from 'vitest';
import { tempFolder } from '../support/node.js';
import { taskwarden } from './taskwarden.js';

let folder: ReturnType<typeof tempFolder>;
const cli = (...args: string[]) => taskwarden(args, { cwd: folder.path });
const read = (name: string) => readFileSync(join(folder.path, name), 'utf8');

afterEach(() => folder.remove());

test('init leaves an existing project as it is, and says how to add Taskwarden to it', async () => {
  const files = { 'package.json': '{"name":"mine"}', '.gitignore': 'mine', 'plugins/hello.ts': 'mine' };
  folder = tempFolder(files);
  const { next } = JSON.parse((await cli('init', '--json')).stdout);
  for (const [name, content] of Object.entries(files)) expect(read(name)).toBe(content);
  expect(next[0]).toMatch(/^npm install \.\/vendor\/taskwarden-.*\.tgz$/);
  expect(existsSync(join(folder.path, next[0].split(' ')[2]))).toBe(true);
});

test('new writes a task and its test, and nothing where the name is taken or unfit', async () => {
  folder = tempFolder({ 'plugins/old.mjs': 'mine', 'plugins/tested.test.ts': 'mine' });
  expect((await cli('new', 'fix-emails')).code).toBe(0);
  expect(read('plugins/fix-emails.test.ts')).toContain("from './fix-emails.js'");
  for (const name of ['old', 'tested', '../outside', '_hidden']) {
    expect((await cli('new', name)).code).toBe(2);
    expect(existsSync(join(folder.path, 'plugins', `${name}.ts`))).toBe(false);
  }
  expect(read('plugins/tested.test.ts')).toBe('mine');
});
