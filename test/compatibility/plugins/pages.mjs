export default {
  input: { type: 'object', properties: { pages: { type: 'integer', default: 3 } } },
  resumable: true,
  dedup: { keep: '1h' },
  isolation: 'shared',
  async run({ pages }, ctx) {
    const first = await ctx.step('first', () => 10);
    let { page } = ctx.checkpoint ?? { page: 0 };
    while (page < pages) {
      await ctx.save({ page: ++page });
      ctx.progress(page, pages, 'paging');
      await ctx.sleep(1);
    }
    return first + (await ctx.poll(() => page, { every: '1ms', attempts: 2 }));
  },
};
