export default {
  concurrency: 64,
  async run(_, ctx) {
    for (let done = 0; ; done++) {
      ctx.progress(done);
      await ctx.sleep(20);
    }
  },
};
