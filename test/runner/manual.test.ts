import { execFile } from 'node:child_process';
import { mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { build } from 'esbuild';
import { afterAll, expect, test } from 'vitest';
import { createRig } from './rig.js';

const run = promisify(execFile);
const manual = ['tasks', 'workflows'].map((page) => readFileSync(`docs/${page}.md`, 'utf8')).join('');
const examples = [...manual.matchAll(/```ts\n\/\/ (\S+)\n(.*?)```/gs)].map(([, file, text]) => [file, text]);

const TYPE_CHECKS = `import { defineTask, z } from 'taskwarden';
const input = z.object({ tenant: z.string(), size: z.string().default('1').transform(Number) });
defineTask({ input, concurrencyKey: 'tenant', run: ({ size }): number => size });
defineTask({ input: { type: 'object' }, concurrencyKey: 'any', run: (given) => given.any });
defineTask({ run: async (_, ctx): Promise<number> => ctx.poll(() => (Math.random() > 0.5 ? 1 : undefined)) });
// @ts-expect-error
defineTask({ input, run: ({ tenant }): number => tenant });
// @ts-expect-error
defineTask({ setup: async () => ({ port: 1 }), run: (_, ctx): string => ctx.app.port });
// @ts-expect-error
defineTask({ input, concurrencyKey: 'tennant', run() {} });
// @ts-expect-error
defineTask({ input, schedule: { every: '1h', input: { tenant: 1 } }, run() {} });
`;

const rig = createRig({
  ...Object.fromEntries(examples),
  '_type-checks.ts': TYPE_CHECKS,
  'package.json': '{"type":"module"}',
  'tsconfig.json': JSON.stringify({
    compilerOptions: {
      strict: true,
      module: 'nodenext',
      skipLibCheck: true,
      outDir: '_built',
      types: ['node'],
      typeRoots: [resolve('node_modules/@types')],
    },
  }),
});
afterAll(() => rig.close());

test("the manual's tasks load and run", async () => {
  expect(examples).toHaveLength(manual.match(/```ts/g).length);
  const { plugins, errors } = await rig.open();
  expect([[...plugins.keys()].sort(), errors]).toEqual([
    ['add-up', 'compress', 'greet', 'journal', 'migrate', 'migrate-tenant', 'nightly'],
    [],
  ]);
  const { result } = rig.runners();
  expect(await result('greet', { name: 'on-call' })).toEqual({ greeting: 'Hello, on-call!' });
  await result('journal', { note: 'checked' });
  expect(readFileSync(join(rig.dir, 'journal.log'), 'utf8')).toBe('tester: checked\n');
  expect(await result('nightly', plugins.get('nightly').spec.schedules[0].input)).toHaveProperty('deleteBefore');
});

test("types flow from the schema, and the manual's tests pass", async () => {
  mkdirSync(join(rig.dir, 'node_modules'));
  symlinkSync(resolve('.'), join(rig.dir, 'node_modules/taskwarden'));
  const compiled = await run(resolve('node_modules/.bin/tsc'), ['-p', rig.dir]).catch((error) => error);
  expect(compiled.stdout).toBe('');
  for (const file of ['add-up', 'migrate']) {
    await expect(run(process.execPath, [join(rig.dir, `_built/${file}.test.js`)])).resolves.toMatchObject({
      stderr: '',
    });
  }
});

test('the author API loads none of the server', async () => {
  const { metafile } = await build({
    entryPoints: ['dist/plugin/index.js'],
    bundle: true,
    external: ['zod'],
    write: false,
    metafile: true,
  });
  expect(
    Object.keys(metafile.inputs)
      .filter((file) => !file.startsWith('dist/plugin/'))
      .sort(),
  ).toEqual(['dist/model/files.js', 'dist/schema/zod-marks.js']);
});
