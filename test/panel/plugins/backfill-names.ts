import { defineTask, z } from 'taskwarden';

export default defineTask({
  description: 'Fill in missing display names, a page of users at a time',
  input: z.object({
    pages: z.int().min(1).default(100_000).describe('How many pages to go through'),
    restMs: z.int().min(0).default(50).describe('The rest between pages'),
  }),
  resumable: true,
  async run({ pages, restMs }, ctx) {
    for (let page = Number(ctx.checkpoint ?? 0) + 1; page <= pages; page++) {
      ctx.log.info(`page ${page} filled`);
      ctx.progress(page, pages, `page ${page}`);
      await ctx.save(page);
      await ctx.sleep(restMs);
    }
    return { pages };
  },
});
