import { afterAll, beforeAll, expect, test } from 'vitest';
import { startNode, type TestNode } from '../support/node.js';
import { ECHO } from './fixture.js';

const [FIRST_SECOND, LAST_SECOND] = [-62_135_596_800n, 253_402_300_799n];

let node: TestNode;
beforeAll(async () => {
  node = await startNode({ plugins: { 'echo.js': ECHO } });
});
afterAll(() => node?.stop());

test.each([
  ['start_at', { startAt: { seconds: FIRST_SECOND - 1n } }],
  ['start_at', { startAt: { seconds: LAST_SECOND + 1n } }],
  ['start_by', { startBy: { seconds: BigInt(Date.now()) } }],
])('a %s outside the years 1 to 9999 is refused', async (field, times) => {
  const refusal = `${field} must be from the year 1 to 9999`;
  await expect(node.client.startTask({ task: 'echo', ...times })).rejects.toThrow(refusal);
  await expect(node.client.startBatch({ task: 'echo', inputs: [{}], ...times })).rejects.toThrow(refusal);
});

test('a deadline that falls after the year 9999 shows as its end', async () => {
  const times = { startAt: { seconds: LAST_SECOND }, timeout: { seconds: 3600n } };
  const { batch } = await node.client.startBatch({ task: 'echo', inputs: [{}], ...times });
  expect(batch?.deadline?.seconds).toBe(LAST_SECOND);
});
