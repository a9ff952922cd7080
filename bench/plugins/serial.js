export default { concurrency: 1, whenBusy: 'queue', run: ({ n }) => n + 1 };
