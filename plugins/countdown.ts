import { defineTask, z } from 'taskwarden';

export default defineTask({
  description: 'Count down, for a first look at progress, logs and cancelling',
  input: z.object({
    seconds: z.int().min(0).max(3600).default(10).describe('Where to count down from'),
  }),
  async run({ seconds }, ctx) {
    for (let left = seconds; left > 0; left--) {
      ctx.log.info(`${left} to go`);
      ctx.progress(seconds - left, seconds);
      await ctx.sleep('1s');
    }
    ctx.progress(seconds, seconds);
    return { seconds };
  },
});
