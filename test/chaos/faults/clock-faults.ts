import { setTimeout as sleep } from 'node:timers/promises';
import type { Mongo } from '../../support/mongo.js';
import type { Cluster } from '../cluster.js';
import type { Fault } from './fault.js';
import type { SteppedClock } from './stepped-clock.js';

const STEPS_IN_SECONDS = { 'forward-15s': 15, 'back-15s': -15, 'forward-1h': 3600, 'back-1h': -3600 };
/** Long enough for the checker to tell that retries or schedules have stopped. */
const WRONG_FOR_MS = 8000;

/** Each steps a clock, and later corrects it, which is a step the other way. */
export const CLOCK_FAULTS: readonly Fault[] = Object.entries(STEPS_IN_SECONDS).flatMap(([step, seconds]): Fault[] => [
  {
    name: `mongo-clock-${step}`,
    group: 'store',
    store: 'mongo',
    // MongoDB may answer a step with an election.
    harms: 'every node on a short lease',
    async inject({ cluster }) {
      await stepAndCorrect(cluster.mongoClock, seconds);
      // MongoDB's own timers follow the wall clock. Those set while it was ahead fire that much too late, and until
      // then the set could not elect a primary. An hour back and forward again can stop its elections for minutes too.
      if (Math.abs(seconds) > 60) await restartInTurn(cluster);
      else if (seconds > 0) await sleep((seconds * 1000) / 2);
    },
  },
  {
    name: `node-clock-${step}`,
    group: 'node-clock',
    harms: 'no node',
    inject: ({ member }) => stepAndCorrect(member.clock, seconds),
  },
]);

async function stepAndCorrect(clock: SteppedClock, seconds: number): Promise<void> {
  clock.set(seconds);
  await sleep(WRONG_FOR_MS);
  clock.set(0);
}

async function restartInTurn(cluster: Cluster): Promise<void> {
  const mongo = cluster.mongo as Mongo;
  const primary = await mongo.primary();
  for (const member of mongo.members) if (member !== primary) await cluster.restartMongod(member);
  await mongo.stepDown();
  await cluster.restartMongod(primary);
}
