import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { Command } from 'commander';
import { PACKAGE_ROOT, readManifest } from '../own-package.js';
import { projectFiles, taskFiles } from '../scaffold/templates.js';
import { writeNewFiles } from '../scaffold/write-files.js';
import { jsonText, print, printable } from '../terminal.js';

export function initCommand(): Command {
  return new Command('init')
    .argument('[folder]', 'where; files that exist are left as they are', '.')
    .option('--json', 'print the paths and the next commands as JSON')
    .action(async (folder: string, { json }: { json?: boolean }) => {
      const { created, kept, next } = makeProject(folder);
      if (json) return print(jsonText({ created, kept, next }));
      const lines = [
        ...created.map((path) => `Created ${path}`),
        ...kept.map((path) => `Kept    ${path}`),
        '',
        resolve(folder) === process.cwd() ? 'Next:' : `Next, in ${folder}:`,
        ...next.map((command) => `  ${command}`),
      ];
      await print(lines.map(printable).join('\n'));
    });
}

function makeProject(folder: string): { created: string[]; kept: string[]; next: string[] } {
  const existing = existsSync(join(folder, 'package.json')) ? readManifest(folder) : undefined;
  const has = { ...existing?.dependencies, ...existing?.devDependencies };
  // Taskwarden is on no registry, where its name would install someone else's package.
  const tarball = `vendor/taskwarden-${readManifest(PACKAGE_ROOT).version}.tgz`;
  const packed = has.taskwarden || existsSync(join(folder, tarball)) ? [] : [packInto(join(folder, tarball))];

  const name =
    basename(resolve(folder))
      .toLowerCase()
      .match(/[a-z\d]+/g)
      ?.join('-') ?? 'tasks';
  const project = writeNewFiles(folder, projectFiles(name, `file:${tarball}`));
  const plugins = join(folder, 'plugins');
  const hasTasks = existsSync(plugins) && readdirSync(plugins).length > 0;
  const sample = writeNewFiles(plugins, hasTasks ? {} : taskFiles('hello'));

  const next = [existing && !has.taskwarden ? `npm install ./${tarball}` : 'npm install'];
  if (existing && !has.vitest) next.push('npm install --save-dev vitest@4');
  next.push(existing ? 'npx --no-install taskwarden serve' : 'npm start');
  next.push(`npx --no-install taskwarden ${hasTasks ? 'tasks' : 'run hello --name you'}    # in a second terminal`);
  return { created: [...packed, ...project.created, ...sample.created], kept: project.kept, next };
}

function packInto(tarball: string): string {
  mkdirSync(dirname(tarball), { recursive: true });
  const { status, stderr, error } = spawnSync('npm', ['pack', '--ignore-scripts', '--loglevel=error'], {
    cwd: PACKAGE_ROOT,
    // On Windows npm runs only through a shell, so the path travels outside the command line.
    env: { ...process.env, npm_config_pack_destination: resolve(dirname(tarball)) },
    shell: process.platform === 'win32',
    encoding: 'utf8',
  });
  if (status !== 0) throw new Error(`npm could not pack Taskwarden for the project: ${error?.message ?? stderr}`);
  return tarball;
}
