export default { concurrency: 64, whenBusy: 'queue', run: ({ n }) => n + 1 };
