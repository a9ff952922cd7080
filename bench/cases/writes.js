import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { bytesWritten, withMongo } from '../processes.js';
import { scaled } from '../settings.js';
import { interleave } from '../statistics.js';
import { withNode } from '../taskwarden.js';

const STEPS = scaled(100_000);
const SAMPLED_STEPS = 200;
const STEPS_TIMEOUT = { seconds: 60n };

/** Gives a function that tells how many bytes the oplog has gained since now. */
async function oplogMeter(client) {
  const oplog = client.db('local').collection('oplog.rs');
  let { ts: last } = await oplog.findOne({}, { sort: { $natural: -1 } });
  let total = 0;
  return async () => {
    const sum = { $group: { _id: null, bytes: { $sum: { $bsonSize: '$$ROOT' } }, ts: { $max: '$ts' } } };
    const gained = await oplog.aggregate([{ $match: { ts: { $gt: last } } }, sum]).next();
    last = gained?.ts ?? last;
    total += gained?.bytes ?? 0;
    return total;
  };
}

/** Calls `measure` on each store, with a function that tells how many bytes have been written so far. */
function onBothStores(measure) {
  const args = ['--shutdown-grace', 0];
  return interleave(1, {
    'SQLite, to files and sockets': () => withNode({ args }, ({ api, pid }) => measure(api, () => bytesWritten(pid))),
    'MongoDB, to its oplog': () =>
      withMongo(({ freshUrl, client }) =>
        withNode({ store: freshUrl(), args }, async ({ api }) => measure(api, await oplogMeter(client))),
      ),
  });
}

async function runToEnd(api, request, answer) {
  const { run } = await api.call('startTask', { ...request, wait: true });
  if (run.result?.kind.value !== answer) throw new Error(`${request.task} gave no right answer: ${run.error?.message}`);
}

export const payload = {
  title: 'Bytes written for a run with a 900 KB input and 100 log lines',
  measure: () =>
    onBothStores(async (api, written) => {
      const text = randomBytes(450_000).toString('hex');
      const before = await written();
      await runToEnd(api, { task: 'logs', input: { text } }, text.length);
      return { MB: ((await written()) - before) / 1e6 };
    }),
};

export const steps = {
  title: `Bytes written for a run of ${STEPS.toLocaleString('en')} steps`,
  measure: () =>
    onBothStores(async (api, written) => {
      // The task calls this server between its parts, and waits while the bytes are counted.
      const marks = [];
      const server = createServer(async (_, response) => {
        const reached = performance.now();
        marks.push({ reached, bytes: await written(), left: performance.now() });
        response.end();
      });
      await once(server.listen(0, '127.0.0.1'), 'listening');
      const input = { count: STEPS, sample: SAMPLED_STEPS, meter: `http://127.0.0.1:${server.address().port}` };
      const before = await written();
      await runToEnd(api, { task: 'steps', input, timeout: STEPS_TIMEOUT }, STEPS).finally(() => server.close());
      const perStep = (which, from, to) => ({
        [`bytes a step, the ${which} ${SAMPLED_STEPS}`]: (to.bytes - from.bytes) / SAMPLED_STEPS,
        [`ms a step, the ${which} ${SAMPLED_STEPS}`]: (to.reached - from.left) / SAMPLED_STEPS,
      });
      return {
        'MB in all': ((await written()) - before) / 1e6,
        ...perStep('first', marks[0], marks[1]),
        ...perStep('last', marks[2], marks[3]),
      };
    }),
};
