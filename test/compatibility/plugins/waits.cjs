const { once } = require('node:events');

module.exports = {
  name: 'wait-for-signal',
  dedup: false,
  async run(_, ctx) {
    console.log('waiting');
    await once(ctx.signal, 'abort');
    throw ctx.signal.reason;
  },
};
