import { defineTask } from 'taskwarden';

export default defineTask({
  description: 'Copy settled payments into the ledger',
  retry: { attempts: 2, backoff: 10 },
  run(_input, ctx) {
    ctx.log.info('fetching settled payments');
    ctx.log.warn('the ledger is slow to answer');
    ctx.log.error('giving up on this attempt');
    const tried = ['primary', 'standby'].map((host) => Object.assign(new Error(`${host} is down`), { host }));
    const cause = Object.assign(new AggregateError(tried, 'connection refused'), {
      code: 'ECONNREFUSED',
      body: '<b>503</b>',
    });
    throw new TypeError('could not reach the ledger', { cause });
  },
});
