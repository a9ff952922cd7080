import { defineTask, z } from 'taskwarden';

export default defineTask({
  description: 'Replace the signing keys',
  input: z.object({}),
  output: z.literal('rotated'),
  idempotent: true,
  lease: '5m',
  schedule: { every: '12h' },
  run: () => 'rotated',
});
