import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { describe, expect, test } from 'vitest';
import { restore } from '../../../formats/fixture.js';
import { ROOT } from '../../../support/node.js';
import { findTool } from '../../../support/tools.js';
import { run } from '../../records.js';
import { useServer } from '../server.js';

/** Even the default is far more than fits the heap. A million take about two minutes. */
const RUNS = Number(process.env.MIGRATION_RUNS ?? 200_000);

const OPEN = `
  import { pino } from 'pino';
  import { openStore } from './dist/store/open.js';
  await (await openStore(process.argv[1], { logger: pino({ level: 'silent' }) })).close();
  console.log(\`migrated in \${Math.round(performance.now() / 1000)} s, at most \${process.resourceUsage().maxRSS >> 10} MiB resident\`);`;

describe.skipIf(!findTool('mongod'))(
  `a format 1 store of ${RUNS} runs, a tenth of them queued and a tenth batch items`,
  () => {
    const database = useServer({});

    test('migrates within a heap of 96 MiB', { timeout: 1200_000 }, async () => {
      const { db, url } = database();
      const id = { $concat: ['0', { $toString: { $add: [{ $toLong: 10 ** 14 }, { $toLong: '$n' }] } }] };
      const isQueued = { $eq: [{ $mod: ['$n', 10] }, 0] };
      const runs = [
        { $documents: [{}] },
        { $project: { n: { $range: [0, RUNS, 1000] } } },
        { $unwind: '$n' },
        { $project: { n: { $range: ['$n', { $add: ['$n', 1000] }] } } },
        { $unwind: '$n' },
        {
          $replaceWith: {
            ...run(0, { input: JSON.stringify('x'.repeat(300)) }),
            ...{ _id: id, id, rank: id, _commit: 1, _facet: '["report","on-call"]' },
            state: { $cond: [isQueued, 'queued', 'succeeded'] },
            batchId: { $cond: [{ $lt: ['$n', RUNS / 10] }, '0000000000000000', '$$REMOVE'] },
            lane: { $cond: [isQueued, 'report', '$$REMOVE'] },
            finishedAt: { $cond: [isQueued, '$$REMOVE', '$$NOW'] },
          },
        },
        { $out: 'runs' },
      ];
      await db.aggregate(runs).toArray();
      await restore(join(ROOT, 'test/formats/1/mongodb.gz'), url);

      const args = ['--max-old-space-size=96', '--input-type=module', '--eval', OPEN, url];
      console.log((await promisify(execFile)(process.execPath, args, { cwd: ROOT })).stdout);
      expect(await db.collection('runs').estimatedDocumentCount()).toBe(RUNS + 7);
      const ready = { readyQueue: 'report' };
      expect(await db.collection('runs').countDocuments(ready, { hint: 'in_ready_queue' })).toBe(RUNS / 10);
    });
  },
);
