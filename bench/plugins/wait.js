export default {
  concurrency: 5000,
  isolation: 'shared',
  whenBusy: 'queue',
  async run({ n }, ctx) {
    await ctx.sleep('6s');
    return n + 1;
  },
};
