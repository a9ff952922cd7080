// Fails if a folder of src/ imports one that it must not, or if files import each other in a circle.
import { readdirSync, readFileSync } from 'node:fs';
import { posix, sep } from 'node:path';
import { ROOT } from './tools.js';

/** What each part may import besides itself. A file counts as the first part that its path begins with. */
const MAY_IMPORT = {
  'gen/': [],
  'model/': [],
  'table/': ['model/'],
  'panel/': ['gen/', 'model/duration'],
  'client/': ['gen/', 'model/'],
  'plugin/testing': ['plugin/', 'runner/', 'model/'],
  'plugin/': ['model/'],
  'store/': ['model/'],
  'runner/': ['plugin/', 'model/'],
  'audit/': ['store/', 'model/'],
  'engine/': ['store/store', 'runner/contract', 'model/'],
  'api/': ['engine/contract', 'gen/', 'model/'],
  'server/': ['api/', 'engine/', 'store/', 'runner/', 'model/'],
  'cli/serve': ['cli/', 'server/', 'model/'],
  'cli/token': ['cli/', 'api/access/', 'model/'],
  'cli/commands/audit': ['cli/', 'audit/', 'store/open', 'client/', 'gen/', 'model/'],
  'cli/': ['client/', 'table/', 'model/'],
};

const files = readdirSync(`${ROOT}src`, { recursive: true })
  .filter((file) => /\.tsx?$/.test(file))
  .map((file) => file.replaceAll(sep, '/'));
const moduleOf = (file) => file.replace(/\.[jt]sx?$/, '');
const problems = [];
const valueImports = new Map();

for (const file of files) {
  const part = Object.keys(MAY_IMPORT).find((prefix) => file.startsWith(prefix));
  if (!part) problems.push(`${file} belongs to no known part`);
  const targets = [];
  const imports = /(?:(?:import|export) (type )?[^;']*?from |import\(|^import )'(\.[^']*)'/gm;
  for (const [, typeOnly, specifier] of readFileSync(`${ROOT}src/${file}`, 'utf8').matchAll(imports)) {
    const target = moduleOf(posix.join(posix.dirname(file), specifier));
    const allowed = part && [part, ...MAY_IMPORT[part]].some((prefix) => target.startsWith(prefix));
    if (!allowed) problems.push(`${file} must not import ${target}`);
    if (!typeOnly) targets.push(target);
  }
  valueImports.set(moduleOf(file), targets);
}

const cleared = new Set();
function findCircles(module, path) {
  if (path.includes(module)) problems.push(`circle: ${[...path.slice(path.indexOf(module)), module].join(' → ')}`);
  if (path.includes(module) || cleared.has(module)) return;
  for (const target of valueImports.get(module) ?? []) findCircles(target, [...path, module]);
  cleared.add(module);
}
for (const module of valueImports.keys()) findCircles(module, []);

for (const problem of problems) console.error(problem);
process.exitCode = problems.length > 0 ? 1 : 0;
