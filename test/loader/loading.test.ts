import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { createRig } from '../runner/rig.js';

const TASK = 'export default { run() {} };';

function temporaryRig(files) {
  const rig = createRig(files);
  onTestFinished(() => rig.close());
  return rig;
}

describe('a folder', () => {
  const rig = createRig({
    'a.ts': 'enum E { A = 1 }\nexport default { run: (): number => E.A };',
    'b.mts': TASK,
    'c.js': 'module.exports = { run() {} };',
    'd.mjs': `#!/usr/bin/env node\nawait import.meta.url;\n${TASK}`,
    'e.cjs': `const os = require('os'); const { z } = require('taskwarden');
      module.exports = { input: z.object({}), run: () => [typeof os.cpus, require('dual'), __filename] };`,
    'f.cjs': "Object.defineProperty(exports, '__esModule', { value: true }); exports.default = { run() {} };",
    'g.mjs': `import { createRequire } from 'node:module';
      import { dirname } from 'node:path';
      import { fileURLToPath } from 'node:url';
      import { promisify } from 'node:util';
      const __dirname = dirname(fileURLToPath(import.meta.url));
      const require = createRequire(import.meta.url);
      export default { async run({ name }) {
        const computed = await import(import.meta.resolve(name));
        return [__dirname, require('dual'), computed.default, await promisify(setTimeout)(1, 'waited')];
      } };`,
    'nested/index.ts': `import dual from 'dual';
      import data from './data.json';
      import { place, fail } from './lib/place.js';
      import computed from './lib/computed.cjs';
      import { FinalError } from 'taskwarden';
      import { runTask } from 'taskwarden/testing';
      export default { async run(input) {
        if (input.fail) fail();
        if (input.missing) await import(input.missing);
        return { dual, data, here: import.meta.url, place, computed: computed('./word.txt.cjs'), kit: typeof runTask };
      } };`,
    'nested/data.json': '{"n":1}',
    'nested/lib/place.ts': `export const place = [import.meta.dirname, import.meta.filename, __dirname];

      interface Skipped {}
      export function fail(): never { throw new Error('here'); }`,
    'nested/lib/computed.cjs': 'module.exports = (name) => [require(name), require.resolve(name)];',
    'nested/lib/word.txt.cjs': "module.exports = 'word';",
    'nested/node_modules/dual/package.json': '{"main":"main.js","module":"absent.js"}',
    'nested/node_modules/dual/main.js': 'module.exports = __filename;',
    'node_modules/dual/package.json': '{"exports":{"import":"./esm.mjs","require":"./cjs.cjs"}}',
    'node_modules/dual/cjs.cjs': "module.exports = 'required';",
    'node_modules/index.js': TASK,
    ...Object.fromEntries(
      ['_a.ts', '.a.ts', 'a.test.ts', 'a.d.ts', 'notes.md', '_lib/index.ts', 'lib/a.ts'].map((file) => [file, '?']),
    ),
  });
  const { start, result } = rig.runners();
  const at = (file) => join(rig.dir, file);
  beforeAll(() => rig.open());
  afterAll(() => rig.close());

  test('gives a task for each entry file, and for no other', async () => {
    expect([[...rig.catalog.plugins.keys()], rig.catalog.errors]).toEqual([[...'abcdefg', 'nested'], []]);
    expect(await result('a')).toBe(1);
  });

  test('CommonJS gets builtins, packages and taskwarden', async () => {
    expect(await result('e')).toEqual(['function', 'required', at('e.cjs')]);
  });

  test("an ES module's usual stand-ins for CommonJS work", async () => {
    expect(await result('g', { name: './nested/lib/word.txt.cjs' })).toEqual([rig.dir, 'required', 'word', 'waited']);
  });

  test('each source file knows its own place and packages', async () => {
    expect(await result('nested')).toEqual({
      dual: at('nested/node_modules/dual/main.js'),
      data: { n: 1 },
      here: pathToFileURL(at('nested/index.ts')).href,
      place: [at('nested/lib'), at('nested/lib/place.ts'), at('nested/lib')],
      computed: ['word', at('nested/lib/word.txt.cjs')],
      kit: 'function',
    });
  });

  test('errors show source lines, and none of the loader', async () => {
    const { error } = await start('nested', { fail: true }).ended;
    expect(error.stack.split('\n').slice(1)).toEqual([
      expect.stringContaining(`${at('nested/lib/place.ts')}:4:`),
      expect.stringContaining(`${at('nested/index.ts')}:8:`),
    ]);
    const failure = await start('nested', { missing: './absent.js' }).ended;
    expect(failure.error.message).toContain('./absent.js');
    expect(JSON.stringify(failure)).not.toContain('dist/loader');
  });
});

test('a broken plugin is reported against its own file, and the others load', async () => {
  const broken = {
    'b-syntax.ts': ['\nexport default { run( };', /^b-syntax\.ts:2:\d+: /],
    'b-template.ts': ['\n\nconst text = `one\ntwo', /^b-template\.ts:3:\d+: /],
    'b-twice.ts': [`type T = 1;\nconst a = 1;\nconst a = 2;\n${TASK}`, /b-twice\.ts:3: .*already been declared/],
    'c-import.ts': [`import 'absent-package'; ${TASK}`, /Could not resolve "absent-package"/],
    'd-throws.ts': ["\nthrow new TypeError('no config');", /TypeError: no config \(at .*d-throws\.ts:2:/],
    'e-exits.ts': [`process.exit(2); ${TASK}`, /process\.exit\(2\)/],
    'f-rejects.ts': [`Promise.reject(new Error('no connection')); ${TASK}`, /no connection/],
    'g-crashes.ts': [`process.kill(process.pid, 'SIGKILL'); ${TASK}`, /ended by SIGKILL/],
    'h-spins.ts': [`for (;;); ${TASK}`, /did not load within 3s/],
    'i-waits.ts': [`await new Promise(() => {}); ${TASK}`, /did not load within 3s/],
    'j-helper.ts': ['export const x = 1;', /default export is not a task/],
    'j-script.js': ['const x = 1;', /default export is not a task/],
    'k-option.ts': ['export default { timout: 5, run() {} };', /did you mean timeout/],
    'l-cron.ts': ["export default { schedule: { cron: 'daily' }, run() {} };", /schedule\.cron/],
  };
  const rig = temporaryRig({
    'a-good.ts': TASK,
    ...Object.fromEntries(Object.entries(broken).map(([file, [text]]) => [file, text])),
    'x-trap.ts': `globalThis.spring = () => process.kill(process.pid, 'SIGKILL'); ${TASK}`,
    'y-victim.ts': `globalThis.spring?.(); ${TASK}`,
    'z-good.ts': TASK,
  });
  const { plugins, errors } = await rig.open({ loadTimeoutMs: 3000 });
  expect([...plugins.keys()]).toEqual(['a-good', 'x-trap', 'y-victim', 'z-good']);
  expect(errors).toEqual(
    Object.entries(broken).map(([file, [, message]]) => ({ file, message: expect.stringMatching(message) })),
  );
});

test('a file that crashes the compiler fails only the task that uses it', async () => {
  const rig = temporaryRig({ 'a.ts': `import './_deep'; ${TASK}`, '_deep.ts': '['.repeat(1e6), 'b.ts': TASK });
  const { plugins, errors } = await rig.open();
  expect([...plugins.keys()]).toEqual(['b']);
  expect(errors).toEqual([{ file: 'a.ts', message: '_deep.ts: the compiler crashes or hangs on it' }]);
});

test('tasks in an installed package have its scripts as their own files', async () => {
  const rig = temporaryRig({
    'node_modules/@shop/tasks/plugins/a.js': "module.exports = require('../lib/task');",
    'node_modules/@shop/tasks/lib/task.js':
      "import { defineTask } from 'taskwarden'; export default defineTask({ run() {} });",
  });
  const { plugins, errors } = await rig.open({ dirs: [join(rig.dir, 'node_modules/@shop/tasks/plugins')] });
  expect([[...plugins.keys()], errors]).toEqual([['a'], []]);
});

test('a name clash or a missing folder stops start-up with one line', async () => {
  const rig = temporaryRig({ 'a.ts': TASK, 'b.ts': "export default { name: 'a', run() {} };" });
  await expect(rig.open()).rejects.toThrow(/^Both a\.ts and b\.ts define the task "a"[^\n]*$/);
  await expect(rig.open({ dirs: [join(rig.dir, 'absent')] })).rejects.toThrow(
    /^The plugin folder .*absent does not exist[^\n]*$/,
  );
});

test('a version depends on the sources, and not on where they are', async () => {
  const entry =
    "import { z } from 'taskwarden'; import n from './_n.js'; export default { run: () => [n, __dirname] };";
  const versions = await Promise.all(
    [1, 1, 2].map(async (n) => {
      const { plugins } = await temporaryRig({ 'a.ts': entry, '_n.ts': `export default ${n};` }).open();
      return plugins.get('a').spec.version;
    }),
  );
  expect(versions[0]).toBe(versions[1]);
  expect(versions[0]).not.toBe(versions[2]);
});
