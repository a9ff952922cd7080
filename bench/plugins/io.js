import { setTimeout as sleep } from 'node:timers/promises';

export default {
  concurrency: 16,
  whenBusy: 'queue',
  async run({ n }, ctx) {
    await sleep(5);
    ctx.log.info(`handled item ${n}`);
    return n + 1;
  },
};
