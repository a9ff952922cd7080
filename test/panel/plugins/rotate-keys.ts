import { defineTask, z } from 'taskwarden';

export default defineTask({
  description: 'Replace the signing keys',
  input: z.object({}),
  output: z.literal('rotated'),
  dedup: 'queued',
  rate: { limit: 100, per: '1h', name: 'vault' },
  idempotent: true,
  lease: '5m',
  schedule: { every: '12h' },
  run: () => 'rotated',
});
