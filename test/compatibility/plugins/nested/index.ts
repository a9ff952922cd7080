import { basename } from 'node:path';

const awaited = await Promise.resolve('awaited');

export default {
  memoryMb: 128,
  schedule: { cron: '0 0 29 2 *', timezone: 'Europe/Paris', catchUp: false },
  run: () => [awaited, basename(__dirname), basename(import.meta.filename), require('../_lib/rates.json').percent],
};
