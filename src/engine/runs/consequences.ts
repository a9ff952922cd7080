import type { Run } from '../../model/run.js';
import type { Catalog } from '../../runner/contract.js';
import { recordOutcomes } from '../batches/outcomes.js';
import type { Turn } from '../turn/turn.js';
import { recallKey, releaseSuccessor } from './lanes.js';

/** Tells whatever waited for the runs that have ended or left their key so far in the turn. That may end more runs. */
export async function drawConsequences(turn: Turn, catalog: Catalog): Promise<void> {
  while (turn.ended.length > 0) {
    const ended = turn.ended.splice(0);
    for (const run of new Map(ended.map((each) => [each.task, each])).values()) {
      turn.editTask(run.task).lastRun = withoutPayloads(run);
    }
    for (const { successor } of ended) if (successor) await releaseSuccessor(turn, successor);
    await recordOutcomes(turn, ended);
  }
  const keys = new Map(turn.vacated.splice(0).map((run) => [`${run.task} ${run.concurrencyKey}`, run]));
  const recalls = [...keys.values()].filter((run) => turn.task(run.task).queued > turn.task(run.task).ready);
  // Each recall touches only its own ready queue, so they can read at once.
  await Promise.all(recalls.map((run) => recallKey(turn, run, catalog.plugins.get(run.task)?.spec.concurrency)));
}

function withoutPayloads(run: Run): Run {
  const error = run.error && { name: run.error.name, message: run.error.message.slice(0, 1000).toWellFormed() };
  return {
    ...run,
    input: '{}',
    secretInput: undefined,
    result: undefined,
    saved: undefined,
    attempts: undefined,
    error,
  };
}
