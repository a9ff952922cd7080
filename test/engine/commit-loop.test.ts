import { pino } from 'pino';
import { describe, expect, test } from 'vitest';
import { SYSTEM_CLOCK } from '../../dist/engine/clock.js';
import { CommandQueue } from '../../dist/engine/transaction/command-queue.js';
import { CommitLoop } from '../../dist/engine/transaction/commit-loop.js';
import { useServer } from '../store/mongo/server.js';
import { decide, run } from '../store/records.js';
import { findTool } from '../support/tools.js';

test('requests beyond what may wait for the store are refused', async () => {
  const queue = new CommandQueue();
  while (queue.size < 50_000) void queue.add({ decide() {} });
  await expect(queue.add({ decide() {} })).rejects.toMatchObject({ reason: 'OVERLOADED' });
});

describe.skipIf(!findTool('mongod'))('a transaction that holds the commit lock too long', () => {
  const database = useServer({});

  test("and trips over another node's half-copied commit is decided again", async () => {
    const { node } = database();
    const [slow, other] = [await node(), await node()];
    const idle = async () => ({});
    const phases = { open: idle, decide: (_tx, commands) => commands(), committed: idle, availabilityChanged: idle };
    const options = { store: slow.store, clock: SYSTEM_CLOCK, logger: pino({ enabled: false }) };
    const commits = new CommitLoop(options, 'slow', phases);
    const copy = other.link.hold('_commit');
    let overtaking: Promise<unknown> | undefined;

    const answer = commits.submit({
      async decide(tx) {
        if (tx.base.head.commit > 0) return 'decided';
        overtaking = other.store.commit(await decide(other.store, { newRuns: [run(1)] })).catch(() => {});
        await copy.held;
        throw new Error('the records that it read disagree');
      },
    });
    try {
      expect(await answer).toBe('decided');
    } finally {
      await copy.release();
      await overtaking;
      await commits.close(new Error('closed'));
    }
  });
});
