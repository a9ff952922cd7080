const task = (options: string) => `import { defineTask, z } from 'taskwarden';
import { existsSync } from 'node:fs';
export default defineTask({ ${options} });`;

/** The tasks that the tests of the client and of the CLI run. */
export const PLUGINS = {
  'echo.ts': task(`concurrency: 8, whenBusy: 'queue', dedup: false, isolation: 'shared', run: (input) => input`),
  'typed.ts': task(`
    description: 'Returns its input',
    concurrency: 32, whenBusy: 'queue', isolation: 'shared',
    input: z.object({
      id: z.string().describe('The account'),
      amount: z.number().optional(),
      pageSize: z.int().min(1).default(5),
      dryRun: z.boolean().optional(),
      tags: z.array(z.string()).optional(),
      mode: z.enum(['fast', 'safe']).optional(),
      day: z.iso.date().optional(),
      timeout: z.int().optional(),
      password: z.string().meta({ secret: true }).optional(),
    }),
    run(input) {
      if (input.id.startsWith('bad')) throw new Error('refused ' + input.id, { cause: new RangeError('too far') });
      return input;
    }`),
  'gate.ts': task(`
    concurrency: 8, whenBusy: 'queue', resumable: true,
    input: z.object({ file: z.string() }),
    async run({ file }, ctx) {
      ctx.log.info('waiting');
      ctx.progress(1, 2, 'half way');
      await ctx.poll(() => existsSync(file), { every: 20 });
      ctx.log.info('through');
      return 'opened';
    }`),
  'shout.ts': task(`
    input: z.object({ text: z.string(), lines: z.int().default(1), fail: z.boolean().default(false) }),
    whenBusy: 'queue',
    run({ text, lines, fail }, ctx) {
      for (let line = 0; line < lines; line++) ctx.log.info(text);
      ctx.progress(1, 1, text);
      if (fail) throw new Error(text);
      return text;
    }`),
  'kept.ts': task(`dedup: { keep: '1h' }, input: z.object({ n: z.int() }), run: (_, ctx) => ctx.runId`),
  'guarded.ts': task(`approval: true, dedup: false, whenBusy: 'queue', run: () => 'allowed'`),
  'nothing.ts': task(`run() {}`),
};
