import { hash, randomBytes } from 'node:crypto';
import { buffer } from 'node:stream/consumers';
import { gunzipSync } from 'node:zlib';
import { expect, onTestFinished, test } from 'vitest';
import { createClient } from '../../dist/client/index.js';
import { startNode } from '../support/node.js';
import { onEachStore, stateOf } from '../support/scenario.js';

const plugins = {
  'compress.js': `
    import { pipeline } from 'node:stream/promises';
    import { createGzip } from 'node:zlib';
    export default {
      input: { type: 'object', properties: { source: { type: 'string', format: 'file' } } },
      run: ({ source }, ctx) => pipeline(ctx.files.read(source), createGzip(), ctx.files.write('packed.gz')),
    };`,
};

onEachStore('files', ({ launch }) => {
  test("an upload goes through a run, and its output comes back from another process after the node's death", async () => {
    const { node, start, get } = await launch({ plugins });
    const bytes = randomBytes(1_500_000);
    const first = createClient({ address: node.address });
    onTestFinished(() => first.close());
    const source = await first.uploadFile('compress', 'rows.bin', bytes);
    const run = await get(await start('compress', { source: source.id }, { wait: true }));
    expect([stateOf(run), run.files.map(({ name }) => name)]).toEqual(['SUCCEEDED', ['packed.gz']]);
    await node.kill();

    const other = await startNode({ plugins: {}, store: node.store });
    onTestFinished(other.stop);
    const second = createClient({ address: other.address });
    onTestFinished(() => second.close());
    const packed = await buffer(second.downloadFile(run.files[0].id));
    expect(hash('sha256', packed)).toBe(run.files[0].sha256);
    expect(gunzipSync(packed).equals(bytes)).toBe(true);
  });
});
