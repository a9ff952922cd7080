import { defineTask } from 'taskwarden';

export default defineTask({
  description: 'Copy settled payments into the ledger',
  retry: { attempts: 2, backoff: 10 },
  run(_input, ctx) {
    ctx.log.info('fetching settled payments');
    ctx.log.warn('the ledger is slow to answer');
    ctx.log.error('giving up on this attempt');
    const cause = Object.assign(new Error('connection refused'), { code: 'ECONNREFUSED' });
    throw new TypeError('could not reach the ledger', { cause });
  },
});
