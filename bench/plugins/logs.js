export default {
  async run({ text }, ctx) {
    for (let line = 0; line < 100; line++) {
      ctx.log.info(`line ${line}`);
      // The lines are far enough apart to be stored one by one.
      await ctx.sleep(50);
    }
    return text.length;
  },
};
