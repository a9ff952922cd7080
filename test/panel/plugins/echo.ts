import { defineTask, z } from 'taskwarden';

export default defineTask({
  description: 'Write a text to the log and return it',
  input: z.object({ text: z.string(), lines: z.int().default(1), fail: z.boolean().default(false) }),
  whenBusy: 'queue',
  async run({ text, lines, fail }, ctx) {
    for (let line = 1; line <= lines; line++) {
      ctx.log.info(`${text} ${line}`);
      if (line % 1000 === 0) await ctx.sleep(1);
    }
    ctx.progress(1, 2, text);
    if (fail) throw new Error(text, { cause: new Error(text) });
    return { [text]: text };
  },
});
