import { defineTask, FinalError, z } from 'taskwarden';
import { withTax } from './_lib/tax.js';

export default defineTask({
  description: 'Total an invoice',
  input: z.object({
    account: z.string(),
    cents: z.int().min(0).default(100),
    draft: z.boolean().default(false),
    tags: z.array(z.string()).default([]),
    password: z.string().meta({ secret: true }).optional(),
  }),
  concurrency: 2,
  concurrencyKey: 'account',
  whenBusy: 'queue',
  order: 'lifo',
  maxQueued: 10,
  timeout: '1m',
  grace: 1000,
  retry: { attempts: 3, backoff: 0, maxBackoff: '1s' },
  run({ account, cents, draft, tags, password }, ctx) {
    ctx.log.info(`billing ${account} with ${password ?? 'no password'}`);
    if (account === 'closed') throw new FinalError('the account is closed');
    if (account === 'flaky' && ctx.attempt === 1) throw new Error('try again');
    return { account, total: withTax(cents), draft, tags };
  },
});
