export default { concurrency: 64, whenBusy: 'queue', idempotent: true, run: ({ n }) => n + 1 };
