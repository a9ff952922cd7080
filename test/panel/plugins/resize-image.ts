import { defineTask, z } from 'taskwarden';

export default defineTask({
  description: 'Make the thumbnails of an uploaded image',
  input: z.object({ image: z.int(), corrupt: z.boolean().default(false), takesMs: z.int().default(0) }),
  concurrency: 16,
  isolation: 'shared',
  whenBusy: 'queue',
  async run({ image, corrupt, takesMs }, ctx) {
    if (takesMs) await ctx.sleep(takesMs);
    if (corrupt) throw new Error(`image ${image} is corrupt`);
  },
});
