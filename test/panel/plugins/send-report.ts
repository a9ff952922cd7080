import { defineTask, z } from 'taskwarden';

export default defineTask({
  description: 'Build a usage report and send it to a team',
  input: z.object({
    team: z.string().min(2).describe('Who gets the report'),
    format: z.enum(['csv', 'pdf']).default('csv'),
    pageSize: z.int().min(1).max(1000).default(500).describe('Rows fetched at a time'),
    dryRun: z.boolean().default(false).describe('Build it without sending it'),
    columns: z.array(z.string()).optional().describe('All of them, if left out'),
    apiKey: z.string().optional().meta({ secret: true }),
    takesMs: z.int().min(0).optional(),
  }),
  whenBusy: 'queue',
  async run({ apiKey, takesMs }, ctx) {
    if (takesMs) await ctx.sleep(takesMs);
    return { keyLength: apiKey?.length ?? 0 };
  },
});
