export default { concurrency: 1000, whenBusy: 'queue', maxQueued: 2_000_000, run: ({ n }) => n + 1 };
