import { defineTask, z } from 'taskwarden';

export default defineTask({
  description: 'Erase a closed account and all its data',
  input: z.object({ account: z.string() }),
  approval: true,
  whenBusy: 'queue',
  run: ({ account }) => ({ purged: account }),
});
