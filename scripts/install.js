// Brings node_modules in line with package-lock.json. It runs before any dependency exists, so it imports none.
import { existsSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { run } from './run.js';
import { ROOT } from './tools.js';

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

if (!matchesLockFile()) {
  console.error('Installing dependencies. Where SQLite has to be compiled, this takes a few minutes.');
  // Unlike `npm ci`, this keeps what is already there.
  run('npm', 'install', '--no-save', '--include=dev', '--no-audit', '--no-fund');
}
if (!sqliteLoads()) {
  console.error('Building SQLite for this version of Node.');
  run('npm', 'rebuild', 'better-sqlite3');
}
