import { closeDatabase, openDatabase } from '@/database';
import { User } from '@/user';

// Adds 300 users with no domain: `insertMany` does not run the model's save hook.
await openDatabase();
await User.insertMany(
  Array.from({ length: 300 }, (_, n) => ({ email: `user${n}@${n % 3 === 0 ? 'Example.org' : 'example.com'}` })),
);
await closeDatabase();
