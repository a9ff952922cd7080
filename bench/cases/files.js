import { createHash, randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { createClient } from 'taskwarden/client';
import { megabytes, overTree, withFolder, withMongo } from '../processes.js';
import { interleave, percentile } from '../statistics.js';
import { withNode } from '../taskwarden.js';

const MIB = 1024 * 1024;
const SIZE_MIB = 1024;
const PLUGINS = {
  'copy.mjs': `import { pipeline } from 'node:stream/promises';
    export default { run: ({ source }, ctx) => pipeline(ctx.files.read(source), ctx.files.write('copy')) };`,
  'noop.mjs': 'export default { run() {} };',
};

/** Uploads a file, has a task copy it, and downloads the copy. `watch` is given each of the three. */
async function roundTrip(api, client, mebibytes, watch) {
  const block = randomBytes(MIB);
  async function* content() {
    for (let sent = 0; sent < mebibytes; sent++) yield block;
  }
  const source = await watch('upload', () => client.uploadFile('copy', 'source', content()));
  const request = { task: 'copy', input: { source: source.id }, wait: true };
  const { run } = await watch('copy by a task', () => api.call('startTask', request));
  if (run.files.length === 0) throw new Error(`the task left no file: ${run.error?.message}`);
  const received = createHash('sha256');
  await watch('download', async () => {
    for await (const part of client.downloadFile(run.files[0].id)) received.update(part);
  });
  if (received.digest('hex') !== source.sha256) throw new Error('the copy differs from the upload');
}

async function measureNode({ api, port, pid }) {
  const client = createClient({ address: `127.0.0.1:${port}` });
  const noop = () => api.call('startTask', { task: 'noop', wait: true });
  const memory = () => ({
    node: megabytes(pid),
    runners: overTree(pid, (each) => (each === pid ? 0 : megabytes(each))),
  });
  const figures = {};
  const latencies = [];
  try {
    // Starts the threads, whose memory is not a file's.
    await roundTrip(api, client, 1, (_, work) => work());
    await noop();
    const idle = memory();
    const added = { node: 0, runners: 0 };
    await roundTrip(api, client, SIZE_MIB, async (name, work) => {
      const began = performance.now();
      let took;
      const working = work().finally(() => {
        took = performance.now() - began;
      });
      const sample = async () => {
        while (took === undefined) {
          const asked = performance.now();
          await noop();
          latencies.push(performance.now() - asked);
          for (const [part, used] of Object.entries(memory())) added[part] = Math.max(added[part], used - idle[part]);
          await sleep(50);
        }
      };
      const [result] = await Promise.all([working, sample()]);
      figures[`MiB/s: ${name}`] = (SIZE_MIB * 1000) / took;
      return result;
    });
    return {
      ...figures,
      'MB added at most: node': added.node,
      'MB added at most: runners': added.runners,
      'ms for a run meanwhile, p50': percentile(latencies, 0.5),
      'ms for a run meanwhile, p99': percentile(latencies, 0.99),
    };
  } finally {
    client.close();
  }
}

export const files = {
  title: 'A file of 1 GiB, uploaded, copied by a task and downloaded',
  measure: () =>
    withFolder((plugins) => {
      for (const [name, source] of Object.entries(PLUGINS)) writeFileSync(join(plugins, name), source);
      return interleave(1, {
        SQLite: () => withNode({ plugins }, measureNode),
        MongoDB: () => withMongo(({ freshUrl }) => withNode({ plugins, store: freshUrl() }, measureNode)),
      });
    }),
};
