export default { concurrency: 16, whenBusy: 'queue', run: ({ n }) => n + 1 };
