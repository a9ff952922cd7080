import { join } from 'node:path';
import { Code } from '@connectrpc/connect';
import Database from 'better-sqlite3';
import { expect, onTestFinished, test } from 'vitest';
import { startNode, tempFolder } from '../support/node.js';
import { failureOf } from './fixture.js';

const plugins = { 'job.js': "export default { whenBusy: 'queue', run: () => 'done' };" };

test('a caller is told which record is damaged, and the runs beside it go on', async () => {
  const folder = tempFolder();
  const store = join(folder.path, 'store.db');
  let node = await startNode({ plugins, store });
  onTestFinished(async () => {
    await node.stop();
    folder.remove();
  });
  await node.client.pauseTask({ task: 'job' });
  const { run: damaged } = await node.client.startTask({ task: 'job', input: { id: 0 } });
  await node.client.startTask({ task: 'job', input: { id: 1 } });
  await node.stop();

  const database = new Database(store);
  database.prepare("UPDATE runs SET record = 'private text' WHERE id = ?").run(damaged.id);
  database.close();

  node = await startNode({ plugins, store });
  const refusal = {
    code: Code.Internal,
    reason: 'BAD_RECORD',
    message: `The store cannot handle a record of run ${damaged.id}: it is not a JSON object`,
    metadata: { run_id: damaged.id },
  };
  expect(await failureOf(node.client.getRun({ runId: damaged.id }))).toMatchObject(refusal);
  expect(await failureOf(node.client.startTask({ task: 'job', input: { id: 0 } }))).toMatchObject(refusal);
  await node.client.resumeTask({ task: 'job' });
  await expect
    .poll(async () => (await node.client.listRuns({})).runs.map(({ input, result }) => [input, result?.kind.value]))
    .toEqual([[{ id: 1 }, 'done']]);
});
