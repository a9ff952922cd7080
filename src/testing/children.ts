import type { JsonObject } from '../model/json.js';
import type { Labels } from '../model/labels.js';
import type { FinalState, RunError } from '../model/run.js';
import type { MapOutcome, MapSummary, WaitOutcome } from '../model/waits.js';
import { describeError } from '../runner/attempt/describe-error.js';
import type { MapSlice } from '../runner/contract.js';

/** How a child ended. Its input and result are JSON text, with secrets masked. */
export type ChildEnding = Omit<MapOutcome, 'index'>;

/** Checks an input for a task's stand-in, and throws if it is refused. The function that it returns runs the child. */
export type Children = (task: string, input: JsonObject, labels?: Labels) => Promise<() => Promise<ChildEnding>>;

export async function callChild(
  children: Children,
  task: string,
  input: JsonObject,
  labels?: Labels,
): Promise<WaitOutcome> {
  const run = await children(task, input, labels).catch(refusal);
  if (typeof run !== 'function') return run;
  const { runId, state, result, error: cause } = await run();
  if (state === 'succeeded') return { value: result && JSON.parse(result) };
  const message = `The run ${runId} of ${task} ended as ${state}${cause ? `: ${cause.message}` : ''}`;
  return { error: { name: 'ChildError', message, code: state, fields: JSON.stringify({ runId, task }), cause } };
}

/** Runs the items one after another, and none unless all their inputs are accepted. */
export async function mapChildren(
  children: Children,
  batchId: string,
  { task, inputs, maxFailures = Infinity }: MapSlice,
): Promise<{ readonly outcome: WaitOutcome; readonly outcomes: readonly MapOutcome[] }> {
  const outcomes: MapOutcome[] = [];
  const runs = await Promise.all(inputs.map((input) => children(task, input))).catch(refusal);
  if (!Array.isArray(runs)) return { outcome: runs, outcomes };
  let failures = 0;
  for (const [index, run] of runs.entries()) {
    const ending = await run();
    outcomes.push({ index, ...ending });
    if (ending.state === 'succeeded' || ++failures <= maxFailures) continue;
    const message = `The batch of ${task} stopped, since ${failures} of its items failed`;
    return { outcome: { error: { name: 'BatchError', message, cause: ending.error } }, outcomes };
  }
  const count = (wanted: FinalState): number => outcomes.filter(({ state }) => state === wanted).length;
  const counts: MapSummary['counts'] = {
    total: outcomes.length,
    succeeded: count('succeeded'),
    failed: count('failed'),
    timedOut: count('timed_out'),
    cancelled: count('cancelled'),
    interrupted: count('interrupted'),
  };
  return { outcome: { value: { batchId, counts } }, outcomes };
}

function refusal(error: unknown): { readonly error: RunError } {
  return { error: describeError(error) };
}
