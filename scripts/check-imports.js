// Fails if a folder of src/ imports one that it must not, or if files or folders import each other in a circle.
import { readdirSync, readFileSync } from 'node:fs';
import { posix, sep } from 'node:path';
import { ROOT } from './tools.js';

/** What each part may import besides itself. A file counts as the first part that its path begins with. */
const MAY_IMPORT = {
  'gen/': [],
  'model/': [],
  'schema/walk': [],
  'schema/': ['model/'],
  'table/': ['schema/', 'model/'],
  'panel/': ['gen/', 'schema/walk', 'model/duration'],
  'client/': ['gen/', 'model/'],
  'plugin/': ['schema/zod-marks', 'model/'],
  'loader/': ['model/'],
  'store/': ['model/'],
  'runner/': ['plugin/', 'loader/', 'schema/', 'model/'],
  'testing/': ['plugin/', 'runner/', 'schema/', 'model/'],
  'audit/': ['store/', 'model/'],
  'notify/': ['table/decode', 'model/'],
  'engine/': ['notify/contract', 'store/store', 'store/files', 'runner/contract', 'schema/', 'model/'],
  'api/tables/': ['api/', 'engine/contract', 'table/', 'model/'],
  'api/': ['engine/contract', 'table/decode', 'gen/', 'model/'],
  'server/': ['api/', 'notify/', 'engine/', 'store/', 'runner/', 'table/decode', 'model/'],
  'cli/serve': ['cli/', 'server/', 'table/decode', 'model/'],
  'cli/token': ['cli/', 'api/access/', 'model/'],
  'cli/commands/audit': ['cli/', 'audit/', 'store/open', 'client/', 'gen/', 'model/'],
  'cli/commands/notify': ['cli/', 'notify/', 'model/'],
  'cli/': ['client/', 'gen/', 'table/', 'schema/', 'model/'],
};

/** The parts whose subfolders must not import each other in a circle either, not even for types. */
const LAYERED = ['engine', 'runner', 'loader'];

const files = readdirSync(`${ROOT}src`, { recursive: true })
  .filter((file) => /\.tsx?$/.test(file))
  .map((file) => file.replaceAll(sep, '/'));
const moduleOf = (file) => file.replace(/\.[jt]sx?$/, '');
const problems = new Set();
const fileImports = new Map();
const folderImports = new Map();

/** A file that lies directly in a layered part stands for itself. */
const layerOf = (module) => module.split('/', LAYERED.includes(module.split('/')[0]) ? 2 : 1).join('/');

function addEdge(graph, from, to) {
  if (from !== to) graph.set(from, (graph.get(from) ?? new Set()).add(to));
}

for (const file of files) {
  const part = Object.keys(MAY_IMPORT).find((prefix) => file.startsWith(prefix));
  if (!part) problems.add(`${file} belongs to no known part`);
  const imports = /(?:(?:import|export) (type )?[^;']*?from |import\(|^import )'(\.[^']*)'/gm;
  for (const [, typeOnly, specifier] of readFileSync(`${ROOT}src/${file}`, 'utf8').matchAll(imports)) {
    const target = moduleOf(posix.join(posix.dirname(file), specifier));
    const allowed = part && [part, ...MAY_IMPORT[part]].some((prefix) => target.startsWith(prefix));
    if (!allowed) problems.add(`${file} must not import ${target}`);
    if (!typeOnly) addEdge(fileImports, moduleOf(file), target);
    addEdge(folderImports, layerOf(moduleOf(file)), layerOf(target));
  }
}

for (const graph of [fileImports, folderImports]) {
  const cleared = new Set();
  const findCircles = (name, path) => {
    if (path.includes(name)) problems.add(`circle: ${[...path.slice(path.indexOf(name)), name].join(' → ')}`);
    if (path.includes(name) || cleared.has(name)) return;
    for (const target of graph.get(name) ?? []) findCircles(target, [...path, name]);
    cleared.add(name);
  };
  for (const name of graph.keys()) findCircles(name, []);
}

for (const problem of problems) console.error(problem);
process.exitCode = problems.size > 0 ? 1 : 0;
