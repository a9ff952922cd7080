import { NestFactory } from '@nestjs/core';
import { defineTask, z } from 'taskwarden';
import { AppModule } from '../src/app.module';
import { CustomersService } from '../src/customers/customers.service';

interface Position {
  lastId: number;
  done: number;
}

export default defineTask({
  description: 'Give every customer the tier that their orders have earned',
  input: z.object({
    pageSize: z.int().min(1).default(100),
    pauseMs: z.int().min(0).default(0).describe('A rest after each page, to spare the database'),
  }),
  resumable: true,
  // Without `abortOnError: false`, Nest ends the process when it cannot start.
  setup: () => NestFactory.createApplicationContext(AppModule, { abortOnError: false }),
  teardown: (app) => app.close(),
  async run({ pageSize, pauseMs }, ctx) {
    const customers = ctx.app.get(CustomersService);
    const total = await customers.count();
    let { lastId, done } = (ctx.checkpoint as Position | undefined) ?? { lastId: 0, done: 0 };
    ctx.log.info(`starting after customer ${lastId}`);
    for (;;) {
      const page = await customers.pageAfter(lastId, pageSize);
      if (page.length === 0) return { customers: done };
      for (const customer of page) {
        await customers.assignTier(customer);
        lastId = customer.id;
      }
      done += page.length;
      await ctx.save({ lastId, done });
      ctx.progress(done, total);
      await ctx.sleep(pauseMs);
    }
  },
});
