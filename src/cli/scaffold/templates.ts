import { PACKAGE_ROOT, readManifest } from '../own-package.js';

/** Contents by relative path. */
export type Files = Readonly<Record<string, string>>;

const json = (value: object): string => `${JSON.stringify(value, undefined, 2)}\n`;

export function taskFiles(name: string): Files {
  return {
    [`${name}.ts`]: `import { defineTask, z } from 'taskwarden';

export default defineTask({
  description: 'Greet someone',
  input: z.object({
    name: z.string().min(1).default('world').describe('Whom to greet'),
  }),
  async run({ name }, ctx) {
    ctx.log.info(\`Greeting \${name}\`);
    return { greeting: \`Hello, \${name}!\` };
  },
});
`,
    [`${name}.test.ts`]: `import { runTask } from 'taskwarden/testing';
import { expect, test } from 'vitest';
import task from './${name}.js';

test('${name} greets by name', async () => {
  const run = await runTask(task, { name: 'on-call' });
  expect(run.result).toEqual({ greeting: 'Hello, on-call!' });
});
`,
  };
}

/** @param taskwarden The dependency's specifier. */
export function projectFiles(name: string, taskwarden: string): Files {
  const own = readManifest(PACKAGE_ROOT).devDependencies ?? {};
  return {
    'package.json': json({
      name,
      private: true,
      type: 'module',
      scripts: { start: 'taskwarden serve', test: 'tsc && vitest run' },
      dependencies: { taskwarden },
      devDependencies: Object.fromEntries(['@types/node', 'typescript', 'vitest'].map((tool) => [tool, own[tool]])),
    }),
    'tsconfig.json': json({
      compilerOptions: {
        target: 'es2023',
        module: 'nodenext',
        types: ['node'],
        strict: true,
        skipLibCheck: true,
        noEmit: true,
      },
      include: ['plugins'],
    }),
    '.gitignore': 'node_modules\n.taskwarden\n',
  };
}
