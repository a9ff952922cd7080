// Holds a store open in a process of its own. Each message names an action, and is answered with its result.
import { openStore } from '../../../dist/store/open.js';

const open = () => openStore(process.argv[2], { logger: console });
let store = await open();

const actions = {
  async commit({ head: headChanges, ...records }) {
    const { head } = await store.begin();
    const none = { newRuns: [], changedRuns: [], events: [], logs: [], tasks: [], batches: [], chunks: [], items: [] };
    return store.commit({
      ...none,
      idempotencyRecords: [],
      ...records,
      head: { ...head, ...headChanges, commit: head.commit + 1 },
    });
  },
  async restart() {
    await store.close();
    store = await open();
    return true;
  },
  call: (method, ...values) => store[method](...values),
};

process.on('disconnect', () => process.exit());
process.on('message', async ([action, ...values]) => {
  process.send(await actions[action](...values).catch(({ code, message }) => ({ code, message })));
});
process.send('ready');
