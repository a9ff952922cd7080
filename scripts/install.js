// Brings node_modules in line with package-lock.json. It runs before any dependency exists, so it imports none.
import { existsSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { run } from './run.js';
import { ROOT } from './tools.js';

const PROGRESS_MS = 20_000;
const COMPILING =
  'If no prebuilt SQLite can be fetched, it is compiled. That takes about 2 to 5 minutes, and needs Python, make and a C++ compiler.';

function readJson(...path) {
  const file = join(ROOT, ...path);
  return existsSync(file) ? JSON.parse(readFileSync(file, 'utf8')) : undefined;
}

function matchesLockFile() {
  return Object.entries(readJson('package-lock.json').packages).every(([path, { version, optional }]) => {
    const installed = readJson(path, 'package.json');
    return path === '' || (installed ? installed.version === version : optional);
  });
}

/** False after an install that was interrupted or ran no scripts, and after a change of Node version. */
function sqliteLoads() {
  try {
    const Database = createRequire(import.meta.url)('better-sqlite3');
    new Database(':memory:').close();
    return true;
  } catch {
    return false;
  }
}

/** npm prints nothing while it compiles, which looks like a hang. */
async function npm(doing, ...args) {
  console.error(`${doing}.\n${COMPILING}`);
  let seconds = 0;
  const progress = setInterval(() => {
    seconds += PROGRESS_MS / 1000;
    console.error(`Still at work after ${seconds} s, probably compiling SQLite. Later starts skip this.`);
  }, PROGRESS_MS);
  await run('npm', ...args);
  clearInterval(progress);
}

if (!matchesLockFile()) {
  // Unlike `npm ci`, this keeps what is already there.
  await npm('Installing dependencies', 'install', '--no-save', '--include=dev', '--no-audit', '--no-fund');
}
if (!sqliteLoads()) await npm('Installing SQLite for this version of Node', 'rebuild', 'better-sqlite3');
