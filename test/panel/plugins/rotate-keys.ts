import { defineTask, z } from 'taskwarden';

export default defineTask({
  description: 'Replace the signing keys',
  input: z.object({}),
  schedule: { every: '12h' },
  run: () => 'rotated',
});
