// Holds a store open in a process of its own. Each message is the records of a commit, and is answered with its fate.
import { openStore } from '../../../dist/store/open.js';

const store = await openStore(process.argv[2], { logger: console });
process.on('disconnect', () => process.exit());
process.on('message', async (records) => {
  const { head } = await store.begin();
  const none = { newRuns: [], changedRuns: [], events: [], logs: [], tasks: [], batches: [], chunks: [], items: [] };
  const commit = { ...none, receipts: [], ...records, head: { ...head, commit: head.commit + 1 } };
  process.send(await store.commit(commit).catch((error) => error.code));
});
process.send('ready');
