import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { FORMAT_VERSION } from '../../src/store/store.js';
import { startMongo } from '../support/mongo.js';
import { CLI, startNode, tempFolder } from '../support/node.js';
import { drive, range, resultOf } from '../support/scenario.js';
import { dump, history, OPTIONS, populate, restore } from './fixture.js';

/** Keeps the name of the machine that records a fixture out of it. */
const ANY_HOST = `--import=data:text/javascript,${encodeURIComponent(
  "import os from 'os'; import m from 'module'; os.hostname = () => 'node'; m.syncBuiltinESMExports();",
)}`;

describe.each(['sqlite', 'mongodb'])('stored data on %s', (kind) => {
  const fileOf = (version, ending) => join(import.meta.dirname, `${version}`, kind + ending);
  async function emptyStore() {
    const place = kind === 'sqlite' ? tempFolder() : await startMongo({ members: 0 });
    onTestFinished(place.remove ?? place.stop);
    return place.url?.() ?? join(place.path, 'store.db');
  }

  // A fixture is recorded once, when its format is introduced, and never again.
  if (process.env.RECORD_FORMAT && !existsSync(fileOf(FORMAT_VERSION, '.gz'))) {
    test('is recorded', async () => {
      const node = await startNode({ ...OPTIONS, store: await emptyStore(), env: { NODE_OPTIONS: ANY_HOST } });
      onTestFinished(node.stop);
      await populate(node);
      const seen = await history(node);
      await node.kill();
      await dump(node.store, fileOf(FORMAT_VERSION, '.gz'));
      writeFileSync(fileOf(FORMAT_VERSION, '.json'), JSON.stringify(seen));
      expect(seen.results).toHaveLength(3);
    });
  }

  test.each(range(FORMAT_VERSION).map((n) => n + 1))(
    'of format %i opens whole, and its work goes on',
    async (version) => {
      const store = await emptyStore();
      await restore(fileOf(version, '.gz'), store);
      const node = await startNode({ ...OPTIONS, store });
      onTestFinished(node.stop);
      const { client } = node;
      const { start, final } = drive(node);
      expect(await history(node)).toMatchObject(JSON.parse(readFileSync(fileOf(version, '.json'), 'utf8')));

      const runs = Object.fromEntries((await client.listRuns({})).runs.map((run) => [run.input.id, run]));
      expect((await start('job', { id: 'kept' }, { requestId: 'first' })).id).toBe(runs.kept.id);
      await client.resumeTask({ task: 'job' });
      await client.resumeRun({ runId: runs.paused.id });
      expect(resultOf(await final(runs.running))).toMatchObject({ first: 1, from: 'half' });
      expect(resultOf(await final(runs.queued))).toMatchObject({ keyLength: 9 });
      expect(resultOf(await final(runs.paused))).toMatchObject({ id: 'paused' });
      await expect.poll(async () => (await client.listBatches({})).batches[0].counts.succeeded).toBe(210);
      execFileSync(process.execPath, [CLI, 'audit', 'verify', '--store', store], { stdio: 'pipe' });
    },
  );
});
