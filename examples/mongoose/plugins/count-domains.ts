import { defineTask } from 'taskwarden';
import { closeDatabase, openDatabase } from '@/database';
import { countByDomain } from '@/users';

export default defineTask({
  description: 'Count the users of each domain',
  setup: openDatabase,
  teardown: closeDatabase,
  run: async () => Object.fromEntries((await countByDomain()).map(({ _id, users }) => [_id ?? 'unknown', users])),
});
