import { spawnSync } from 'node:child_process';
import { mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { RunState } from '../../src/gen/taskwarden/v1/run_pb.js';
import { taskwarden } from '../cli/taskwarden.js';
import { ROOT, startNode, type TestNode, tempFolder } from '../support/node.js';

const REFUND = `
import { defineTask, z } from 'taskwarden';
const Line = z.object({ sku: z.string(), get parts() { return z.array(Line).optional(); } });
export default defineTask({
  description: 'Ends a comment: */ and\\nmore',
  input: z.object({
    order: z.int(),
    'dry-run': z.boolean().default(true),
    to: z.discriminatedUnion('kind', [z.object({ kind: z.literal('card') }), z.object({ kind: z.literal('bank'), iban: z.string() })]).optional(),
    lines: z.array(Line).nullish(),
    range: z.tuple([z.int(), z.int().optional()]).optional(),
    rates: z.record(z.string(), z.number()).optional(),
  }),
  output: z.object({ state: z.enum(['paid', 'skipped']), cents: z.int() }),
  setup: async () => ({ fee: 30 }),
  teardown: (app) => app.fee.toFixed(),
  run: async ({ order }, ctx) => ({ state: 'paid', cents: order === 0 ? 0.5 : 100 - ctx.app.fee }),
});
`;

/** Compiles with or without the declaration file. */
const UNTYPED = `
import { createClient, type Json } from 'taskwarden/client';
import { defineTask, type TaskContext, type TaskDefinition, z } from 'taskwarden';
import refund from './refund.js';
const client = createClient();
declare const name: string;
export const any: Json | undefined = await client.run(name, { a: 1 });
export const named: number = await client.run<number>('refund', { anything: true });
export const inferred: number = await client.run('not-declared');

const input = z.object({ page: z.int().default(1) });
const explicit: TaskDefinition<typeof input, number, string> = defineTask<typeof input, number, string>({
  input,
  run: ({ page }, ctx: TaskContext<string>) => page + (ctx.checkpoint?.length ?? 0),
});
export const tasks: TaskDefinition[] = [explicit, refund];
// @ts-expect-error
defineTask({ output: z.object({ count: z.int() }), run: async () => ({ count: 'one' }) });
`;

const TYPED = `
import { createClient } from 'taskwarden/client';
const client = createClient();
const { state, cents } = await client.run('refund', {
  order: 1,
  to: { kind: 'bank', iban: 'x' },
  lines: [{ sku: 'a', parts: [{ sku: 'b' }] }],
  range: [1],
  rates: { EUR: 1 },
});
export const result: ['paid' | 'skipped', number] = [state, cents];
await client.run('bare');
await client.run('bare', { any: 'field' }, { reason: 'a test' });
// @ts-expect-error
export const wrongResult: string = await client.run('refund', { order: 1 });
// @ts-expect-error
await client.run('refund');
// @ts-expect-error
await client.run('refund', { order: 1, dryRun: false });
// @ts-expect-error
await client.run('refund', { order: 1, to: { kind: 'bank' } });
// @ts-expect-error
await client.run('refund', { order: 1, lines: [{ sku: 'a', parts: [{ sku: 2 }] }] });
// @ts-expect-error
await client.startTask('refund', { order: '1' });
`;

const MANUAL = readFileSync(join(ROOT, 'docs/schemas.md'), 'utf8');
const [SET_COUNTRY = '', , CALLS = ''] = [...MANUAL.matchAll(/```ts\n(.*?)```/gs)].map(([, code]) => code);

let node: TestNode;
const project = tempFolder({
  'package.json': '{ "type": "module" }',
  'refund.ts': REFUND,
  'untyped.ts': UNTYPED,
});
const cli = (...args: string[]) => taskwarden(args, { cwd: project.path, env: { TASKWARDEN_SERVER: node.address } });

function compile(...files: string[]): string {
  const compilerOptions = {
    module: 'nodenext',
    target: 'es2023',
    strict: true,
    noEmit: true,
    skipLibCheck: true,
    types: [],
  };
  project.write('tsconfig.json', JSON.stringify({ compilerOptions, files }));
  const { status, stdout, stderr } = spawnSync(join(ROOT, 'node_modules/.bin/tsc'), {
    cwd: project.path,
    encoding: 'utf8',
  });
  return status === 0 ? 'compiles' : stdout + stderr;
}

beforeAll(async () => {
  mkdirSync(join(project.path, 'node_modules'));
  symlinkSync(ROOT, join(project.path, 'node_modules/taskwarden'));
  node = await startNode({
    plugins: { 'refund.ts': REFUND, 'set-country.ts': SET_COUNTRY, 'bare.ts': 'export default { run() {} }' },
  });
});

afterAll(async () => {
  await node?.stop();
  project.remove();
});

test('tasks and calls compile without a declaration file', () => {
  expect(compile('untyped.ts')).toBe('compiles');
});

test('the declaration file types calls both ways, and leaves untyped ones alone', async () => {
  expect(await cli('types')).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('3 tasks to taskwarden-tasks.d.ts'),
  });
  // As a .ts file it is checked too, which skipLibCheck would prevent.
  project.write('tasks.ts', readFileSync(join(project.path, 'taskwarden-tasks.d.ts'), 'utf8'));
  const calls = CALLS.replace(/^.*does not compile$/m, '// @ts-expect-error\n$&');
  project.write('typed.ts', `${TYPED}\nconst apiKey = 'key';\n${calls}\nupdated.toFixed();`);
  project.write('set-country.ts', SET_COUNTRY);
  expect(compile('tasks.ts', 'typed.ts', 'untyped.ts', 'set-country.ts')).toBe('compiles');
});

test('a file that the command did not write is kept', async () => {
  expect(await cli('types', 'refund.ts')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('name another file'),
  });
  expect(readFileSync(join(project.path, 'refund.ts'), 'utf8')).toBe(REFUND);
});

test('a run whose result does not fit its output fails, and names the field', async () => {
  expect(JSON.parse((await cli('run', 'refund', '--order', '1')).stdout)).toEqual({ state: 'paid', cents: 70 });
  expect(await cli('run', 'refund', '--order', '0')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('result.cents'),
  });
});

test("the manual's task runs, with its input stored as the manual says", async () => {
  const { run } = await node.client.startTask({
    task: 'set-country',
    input: { country: ' de', apiKey: 'hunter2' },
    wait: true,
  });
  expect(run).toMatchObject({ state: RunState.SUCCEEDED, input: { country: 'DE', dryRun: true, apiKey: '********' } });
});
