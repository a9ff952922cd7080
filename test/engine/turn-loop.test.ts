import { pino } from 'pino';
import { describe, expect, test } from 'vitest';
import { TurnLoop } from '../../dist/engine/turn/turn-loop.js';
import { useServer } from '../store/mongo/server.js';
import { decide, run } from '../store/records.js';
import { findTool } from '../support/tools.js';

describe.skipIf(!findTool('mongod'))('a turn that overstays', () => {
  const database = useServer({});

  test("and trips over another node's half-copied commit is decided again", async () => {
    const { node } = database();
    const [slow, other] = [await node(), await node()];
    const idle = async () => {};
    const steps = { before: idle, after: idle, committed: idle, availabilityChanged: idle };
    const turns = new TurnLoop({ store: slow.store, logger: pino({ enabled: false }) }, 'slow', steps);
    const copy = other.link.hold('_commit');
    let overtaking: Promise<unknown> | undefined;

    const answer = turns.submit({
      async decide(turn) {
        if (turn.base.head.commit > 0) return 'decided';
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
      await turns.close(new Error('closed'));
    }
  });
});
