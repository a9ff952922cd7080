export default {
  concurrency: 1_000_000,
  whenBusy: 'queue',
  resumable: true,
  async run({ n }, ctx) {
    await ctx.wait('night', '12h');
    return n + 1;
  },
};
