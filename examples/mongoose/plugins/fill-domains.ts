import { defineTask, z } from 'taskwarden';
import { closeDatabase, openDatabase } from '@/database';
import { countUsers, refreshUsers } from '@/users';

interface Position {
  lastId?: string;
  done: number;
}

export default defineTask({
  description: "Fill in every user's domain",
  input: z.object({
    pageSize: z.int().min(1).default(100),
    pauseMs: z.int().min(0).default(0).describe('A rest after each page, to spare the database'),
  }),
  resumable: true,
  setup: openDatabase,
  teardown: closeDatabase,
  async run({ pageSize, pauseMs }, ctx) {
    const total = await countUsers();
    let { lastId, done } = (ctx.checkpoint as Position | undefined) ?? { done: 0 };
    ctx.log.info(`starting after user ${lastId ?? 0}`);
    for (;;) {
      const ids = await refreshUsers(lastId, pageSize);
      if (ids.length === 0) return { users: done };
      lastId = ids.at(-1);
      done += ids.length;
      await ctx.save({ lastId, done });
      ctx.progress(done, total);
      await ctx.sleep(pauseMs);
    }
  },
});
