// Makes dist/ afresh, unless it is exactly what these sources made last time.
import { createHash } from 'node:crypto';
import { chmodSync, existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { run } from './run.js';
import { ROOT } from './tools.js';

const INPUTS = ['src', 'scripts', 'tsconfig.json', 'package.json', 'package-lock.json'];
const STAMP = join(ROOT, 'dist/.fingerprint');

function filesIn(path) {
  if (!existsSync(path)) return [];
  if (statSync(path).isFile()) return [path];
  return readdirSync(path)
    .filter((name) => !name.startsWith('.'))
    .sort()
    .flatMap((name) => filesIn(join(path, name)));
}

function fingerprint(paths) {
  const hash = createHash('sha256');
  for (const file of paths.flatMap((path) => filesIn(join(ROOT, path)))) {
    hash.update(`${file.slice(ROOT.length)}\0`).update(readFileSync(file));
  }
  return hash.digest('hex');
}

// Taken first, so that an edit made during the build is built next time.
const sources = fingerprint(INPUTS);
const stamp = () => `${sources} ${fingerprint(['dist'])}\n`;

if (!existsSync(STAMP) || readFileSync(STAMP, 'utf8') !== stamp()) {
  console.error('Building.');
  rmSync(join(ROOT, 'dist'), { recursive: true, force: true });
  await run(join(ROOT, 'node_modules/.bin/tsc'));
  await run(process.execPath, 'scripts/bundle.js');
  await run(process.execPath, 'scripts/build-panel.js');
  // npx sets this only when it first links the command.
  chmodSync(join(ROOT, 'dist/cli/main.js'), 0o755);
  writeFileSync(STAMP, stamp());
}
