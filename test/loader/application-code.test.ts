import { join } from 'node:path';
import { runInNewContext } from 'node:vm';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { createRig } from '../runner/rig.js';

// Each case is a file with a function `check`. One task imports whichever it is asked for, so one thread serves them all.

const MARKED = "Object.defineProperty(exports, '__esModule', { value: true });";

const PACKAGES = {
  'node_modules/computed/index.js':
    "module.exports = Object.create({ inherited: 'from a prototype' }); for (const name of ['a']) module.exports[name] = 1;",
  'node_modules/callable/index.js': "module.exports = () => 'called';",
  'node_modules/marked/index.js': `${MARKED} exports.default = () => 'default'; exports.named = 'named';`,
  'node_modules/dual/package.json': '{ "exports": { "import": "./esm.mjs", "require": "./cjs.js" } }',
  'node_modules/dual/esm.mjs': "export const flavour = 'esm';",
  'node_modules/dual/cjs.js': "exports.flavour = 'cjs';",
  'node_modules/waits/package.json':
    '{ "type": "module", "exports": { ".": { "import": "./index.js" }, "./late": "./late.js" } }',
  'node_modules/waits/late.js': "export const value = await Promise.resolve('awaited ahead');",
  'node_modules/waits/index.js': "export const value = await Promise.resolve('awaited');",
  'node_modules/reads-env/index.js': 'exports.url = process.env.CASE_URL;',
  'node_modules/requires-files/index.js': 'exports.load = (path) => require(path);',
  'node_modules/commonjs-imports-files/index.js': 'exports.load = (path) => import(path);',
  'node_modules/imports-files/package.json': '{ "type": "module", "main": "index.js" }',
  'node_modules/imports-files/index.js': "export * from './load.js';",
  'node_modules/imports-files/load.js':
    "import { pathToFileURL } from 'node:url'; export const load = (path) => import(pathToFileURL(path));",
  'node_modules/@shop/money/package.json': '{ "exports": { ".": "./src/index.ts", "./*": "./src/*.ts" } }',
  'node_modules/@shop/money/src/index.ts': "export * from './cents.js';",
  'node_modules/@shop/money/src/cents.ts': 'export const cents = (euros: number): number => euros * 100;',
  'node_modules/markup/jsx-runtime.js': 'exports.jsx = (tag, { children }) => [tag, children];',
  'node_modules/server-only/index.js': "throw new Error('not in a client');",
};

const PROJECTS = {
  'base.json': `{ // Comments and trailing commas are allowed.
    "compilerOptions": { "experimentalDecorators": true, "emitDecoratorMetadata": true, "target": "es2021", } }`,
  'tsc/package.json': '{}',
  'tsc/tsconfig.json':
    '{ "extends": "../base.json", "compilerOptions": { "module": "commonjs", "paths": { "@/*": ["./lib/*"] } } }',
  'esm/package.json': '{ "type": "module" }',
  'esm/tsconfig.json': '{ "compilerOptions": { "jsx": "preserve", "jsxImportSource": "markup" } }',
  'pruned/tsconfig.json': '{ "extends": "@absent/tsconfig", "compilerOptions": { "baseUrl": "lib" } }',
};

const CASES: Record<string, { files: Record<string, string>; gives: unknown }> = {
  'any property of a CommonJS package is a named export': {
    files: {
      'esm/named.ts': `import { a, inherited } from 'computed'; import * as all from 'computed';
        export const check = () => [a, inherited, Object.keys(all)];`,
    },
    gives: [1, 'from a prototype', ['a', 'default']],
  },
  'a CommonJS project imports as tsc does': {
    files: {
      'tsc/interop.ts': `import * as callable from 'callable'; import marked from 'marked'; import { flavour } from 'dual';
        import assigned = require('computed');
        export const check = () => [callable(), marked(), flavour, assigned.a];`,
    },
    gives: ['called', 'default', 'cjs', 1],
  },
  'an ES module project imports as Node does': {
    files: {
      'esm/interop.ts': `import marked from 'marked'; import { flavour } from 'dual';
        export const check = () => [marked.default(), flavour];`,
    },
    gives: ['default', 'esm'],
  },
  'a default import is all of the exports where the file reads it that way': {
    files: {
      'whole.ts': `import marked from 'marked'; const { named } = marked;
        export const check = () => [marked.default(), named];`,
    },
    gives: ['default', 'named'],
  },
  'top-level await works in a CommonJS project, in its files and its packages': {
    files: {
      'tsc/awaits.ts': "import { both } from '@/awaits'; export const check = () => both;",
      'tsc/lib/awaits.ts': "import { value } from 'waits'; export const both = [value, await Promise.resolve('too')];",
    },
    gives: ['awaited', 'too'],
  },
  'a file that is required may import a package with a top-level await': {
    files: {
      'requires-importer.cjs': "exports.check = () => require('./importer.ts').value;",
      'importer.ts': "export { value } from 'waits/late';",
    },
    gives: 'awaited ahead',
  },
  'two imports at once both wait for a slow module': {
    files: {
      'race.ts': `export const check = async () => (await Promise.all([import('./race-a'), import('./race-b')])).map((m) => m.seen);`,
      'race-a.ts': "import { slow } from './race-slow'; export const seen = slow;",
      'race-b.ts': "import { slow } from './race-slow'; export const seen = slow;",
      'race-slow.ts': "await new Promise(setImmediate); export const slow = 'ready';",
    },
    gives: ['ready', 'ready'],
  },
  'exports are live, and a cycle sees functions before their module has run': {
    files: {
      'cycle.ts': `import { early, count, raise } from './cycle-back';
        export function hoisted() { return 'hoisted'; }
        export const check = () => [early, count, raise(), count];`,
      'cycle-back.ts': `import { hoisted } from './cycle';
        export const early = hoisted(); export let count = 0; export const raise = () => ++count;`,
    },
    gives: ['hoisted', 0, 1, 1],
  },
  'files and packages run in the order of their imports, with no callback between them': {
    files: {
      'order.ts': `import './order-env'; import { url } from 'reads-env';
        const seen = process.env.CASE_URL; export const check = () => [url, seen];`,
      'order-env.ts': "process.env.CASE_URL = 'set'; queueMicrotask(() => { process.env.CASE_URL = 'too late'; });",
    },
    gives: ['set', 'set'],
  },
  'code above an import runs first where tsc writes CommonJS': {
    files: {
      'tsc/in-place.ts': `process.env.CASE_MODE = 'set above'
        import { Shape } from './absent-types'
        import { mode } from '@/mode'
        export const check = (shape?: Shape) => mode`,
      'tsc/lib/mode.ts': 'export const mode = process.env.CASE_MODE;',
    },
    gives: 'set above',
  },
  'decorators get the metadata that tsc gives, also across a cycle of entities': {
    files: {
      'tsc/metadata.ts': `import { column, types } from '@/column'; import { Line, Colour, Size, Shape } from '@/line';
        export class Order {
          @column line: Line; @column name: string; @column colour: Colour; @column size: Size; @column shape: Shape;
        }
        export const check = () => [types, Object.keys(new Order())];`,
      'tsc/lib/line.ts': `import { column } from './column'; import { Order } from '../metadata';
        export enum Colour { Red = 'red' } export enum Size { Small } export interface Shape {}
        export class Line { @column order: Order; }`,
      'tsc/lib/column.ts': `export const types = {}; export function column() {}
        Reflect.metadata = (_, type) => (_, field) => { types[field] = type.name; };`,
    },
    gives: [{ order: 'Object', line: 'Line', name: 'String', colour: 'String', size: 'Number', shape: 'Object' }, []],
  },
  'standard decorators and `using` work': {
    files: {
      'esm/standard.ts': `const seen = []; const note = (_, { kind, name }) => { seen.push(kind + ' ' + name); };
        class Service { @note start() {} }
        export function check() { { using _ = { [Symbol.dispose]: () => seen.push('disposed') }; } return seen; }`,
    },
    gives: ['method start', 'disposed'],
  },
  'JSX, style sheets and server-only work as on a server': {
    files: {
      'esm/mail.tsx': "import 'server-only'; import './mail.css'; export const check = () => <b>hello</b>;",
      'esm/mail.css': 'b { color: red }',
    },
    gives: ['b', 'hello'],
  },
  'a tsconfig holds although its base is not installed': {
    files: {
      'pruned/base-url.ts': "export { check } from 'found';",
      'pruned/lib/found.ts': "export const check = () => 'found';",
    },
    gives: 'found',
  },
  'a package that ships TypeScript is compiled, once': {
    files: {
      'money.ts': `import { cents } from '@shop/money'; import { cents as again } from '@shop/money/cents';
        export const check = () => [cents(2), cents === again];`,
    },
    gives: [200, true],
  },
  'CommonJS is sloppy, computes its requires, and is never the main module': {
    files: {
      'sloppy.js': `var package = 'reserved'; for (i = 0; i < 3; i++);
        const ranAsScript = !module.parent || require.main === module;
        exports.check = () => [package, i, ranAsScript, require('./config/' + 'test'), typeof require.main.filename];`,
      'config/test.js': "module.exports = 'test config';",
    },
    gives: ['reserved', 3, false, 'test config', 'string'],
  },
  'a script may use syntax that Node lacks, and declare its own __dirname': {
    files: {
      'lowered.cjs': `const __dirname = 'its own';
        exports.check = () => { using _ = { [Symbol.dispose]() {} }; return __dirname; };`,
    },
    gives: 'its own',
  },
  'a library that requires or imports a file gets the same copy as the task': {
    files: {
      'esm/shared.ts': `import * as requiring from 'requires-files'; import * as importing from 'imports-files';
        import { Entity } from './entity.js';
        export const check = async (path = import.meta.dirname + '/entity.ts') =>
          [requiring.load(path).Entity === Entity, (await importing.load(path)).Entity === Entity];`,
      'esm/entity.ts': 'export class Entity { id?: number }',
    },
    gives: [true, true],
  },
  'a library can load TypeScript that no task imports': {
    files: {
      'tsc/migrate.ts': `import { load } from 'requires-files';
        export const check = () => load(__dirname + '/migrations/001.ts').up();`,
      'tsc/migrations/001.ts': "import { word } from '@/word'; export const up = (): string => word;",
      'tsc/lib/word.ts': "export const word = 'migrated';",
    },
    gives: 'migrated',
  },
  'an import() that starts a line does not continue the line above': {
    files: {
      'no-semicolons.js': `exports.check = () => new Promise((resolve) => {
          const name = 'node:path'
          import(name).then(({ sep }) => resolve('é' + sep))
        })`,
    },
    gives: 'é/',
  },
  'require() of a file with a top-level await says so': {
    files: {
      'requires-async.js': "exports.check = () => { try { require('./async.ts'); } catch (e) { return e.code; } };",
      'async.ts': 'await 1;',
    },
    gives: 'ERR_REQUIRE_ASYNC_MODULE',
  },
};

const OTHERS = {
  'esm/migrate.ts': `import { load } from 'commonjs-imports-files';
    export const check = async () => (await load(import.meta.dirname + '/entity.ts')).Entity.name;`,
  'tsc/page.ts': `export const check = () => String(function inPage(url?: string) {
      const double = (n: number) => n * 2; class Box { value = double(21); }
      if (url) setTimeout(() => import(url));
      return new Box().value;
    });`,
  'tsc/throws (grouped)/fails.ts':
    "import { column } from '@/column';\ninterface Unused {}\n\nexport const check = () => {\n  throw new Error(column.name);\n};",
};

describe('application code', () => {
  const files = Object.assign({}, PACKAGES, PROJECTS, OTHERS, ...Object.values(CASES).map((each) => each.files));
  const firstFile = (each: { files: object }) => Object.keys(each.files)[0] as string;
  const imports = [...Object.values(CASES).map(firstFile), ...Object.keys(OTHERS)].map(
    (file) => `${JSON.stringify(file)}: () => import(${JSON.stringify(`../${file}`)})`,
  );
  const rig = createRig({
    ...files,
    'plugins/check.ts': `const cases = { ${imports} };
      export default { run: async ({ file }) => (await cases[file]()).check() };`,
  });
  const { start, result } = rig.runners();
  beforeAll(() => rig.open({ dirs: [join(rig.dir, 'plugins')] }));
  afterAll(() => rig.close());

  test.for(Object.entries(CASES))('%s', async ([, each]) => {
    expect(await result('check', { file: firstFile(each) })).toEqual(each.gives);
  });

  test("a function's text runs elsewhere", async () => {
    const text = await result('check', { file: 'tsc/page.ts' });
    expect(runInNewContext(`(${text})()`)).toBe(42);
    expect(text).toContain('setTimeout(');
  });

  test('a CommonJS library can import TypeScript, in a thread where no other library has', async () => {
    expect(await result('check', { file: 'esm/migrate.ts' }, { alone: true })).toBe('Entity');
  });

  test('a stack gives the source line and column', async () => {
    const { error } = await start('check', { file: 'tsc/throws (grouped)/fails.ts' }).ended;
    expect(error.stack).toContain(`${join(rig.dir, 'tsc/throws (grouped)/fails.ts')}:5:9`);
  });

  test('the missing base of a tsconfig is reported', () => {
    expect(rig.nodeLog).toContainEqual(
      expect.stringMatching(/"extends" of .*pruned.tsconfig\.json is ignored.*@absent/),
    );
  });
});
