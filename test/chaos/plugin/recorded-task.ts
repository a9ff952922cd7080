import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { monotonicMs } from '../../../src/model/clock.js';
import type { TaskContext } from '../../../src/plugin/context.js';
import { append, type Entry, type Work } from './ledger.js';
import { parentWaits } from './parent-waits.js';

const BEAT_MS = 20;

/** A task's code, which writes to the ledger as it works. Its result, or its error's message, names the execution. */
export function recordedRun(task: string, version: number) {
  return async (input: Work, ctx: TaskContext<number>): Promise<string> => {
    const execution = randomUUID();
    const note = (facts?: Partial<Entry>) => append({ execution, at: monotonicMs(), ...facts });
    const { runId, attempt, checkpoint } = ctx;
    note({ start: { task, version, runId, attempt, pid: process.pid, input, checkpoint } });

    const work = async () => {
      for (let left = input.ms ?? 0; left > 0; left -= BEAT_MS) {
        if (input.spin) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, BEAT_MS);
        else if (input.ignoresSignal) await sleep(Math.min(left, BEAT_MS));
        else await ctx.sleep(Math.min(left, BEAT_MS));
        note();
      }
    };
    if (task === 'parent') await parentWaits(input, ctx, (name, outcome) => note({ waited: { name, outcome } }));
    if (input.steps === undefined) await work();
    for (let step = (checkpoint ?? 0) + 1; step <= (input.steps ?? 0); step++) {
      await work();
      ctx.log.info(`step ${step}`);
      ctx.progress(step, input.steps);
      await ctx.save(step);
      note({ saved: step });
    }

    const fails = attempt <= (input.failThrough ?? 0);
    note({ end: fails ? 'threw' : 'returned' });
    if (fails) throw new Error(execution);
    return execution;
  };
}
