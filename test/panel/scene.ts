import type { TestNode } from '../support/node.js';

export const HOUR_MS = 3_600_000;

export async function start(node: TestNode, task: string, input = {}, more = {}) {
  const { run } = await node.client.startTask({ task, input, ...more });
  return run?.id as string;
}

export const finish = (node: TestNode, task: string, input = {}, more = {}) =>
  start(node, task, input, { wait: true, ...more });

export async function startBatch(node: TestNode, count: number, inputAt: (index: number) => object, more = {}) {
  const inputs = Array.from({ length: count }, (_, image) => ({ image, ...inputAt(image) }));
  const { batch } = await node.client.startBatch({ task: 'resize-image', inputs, ...more });
  return batch?.id as string;
}

/** Gives every page something to show. */
export async function fillScene(node: TestNode) {
  const batch = await startBatch(node, 8, (image) => ({ corrupt: image % 3 === 1, takesMs: image < 7 ? 0 : HOUR_MS }), {
    maxFailures: 5,
    reason: 'new thumbnail sizes',
  });
  const [succeeded, failed, running, awaiting] = await Promise.all([
    // Its duration is written with three digits, which is wider than a day's column on a phone.
    finish(node, 'send-report', { team: 'finance', apiKey: 'not-a-real-key', takesMs: 100 }, { reason: 'month end' }),
    finish(node, 'sync-ledger', {}, { reason: 'catch up after the outage' }),
    start(node, 'backfill-names', { pages: 400, restMs: 1000 }, { reason: 'names lost in the import' }),
    start(node, 'purge-account', { account: 'acct-1042' }, { reason: 'erasure request' }),
  ]);
  await start(node, 'send-report', { team: 'support', takesMs: HOUR_MS });
  await start(node, 'send-report', { team: 'growth' }, { priority: 5 });
  await node.client.pauseRun({ runId: await start(node, 'send-report', { team: 'legal', format: 'pdf' }) });
  return { batch, succeeded, failed, running, awaiting };
}
