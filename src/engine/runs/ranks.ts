import { serialOf, sortable } from '../../model/ids.js';
import type { Run } from '../../model/run.js';
import type { TaskSpec } from '../../model/task-spec.js';

/** Sorts before the urgency of the highest priority. */
const CONTINUING = '0000000';

/** By priority, and then by age. A batch's items all stand where the batch was accepted, in input order. */
export function rankOf(
  { order }: TaskSpec,
  serial: number,
  { priority = 0, batchId, batchIndex }: Partial<Pick<Run, 'priority' | 'batchId' | 'batchIndex'>>,
): string {
  const accepted = batchId ? serialOf(batchId) : serial;
  const age = sortable(order === 'lifo' ? Number.MAX_SAFE_INTEGER - accepted : accepted);
  const urgency = (2 ** 31 - priority).toString(32).padStart(7, '0');
  return urgency + age + (batchIndex?.toString(32).padStart(7, '0') ?? '');
}

/** A run that has kept its slot goes before all that still need one, since none of those may be able to start. */
export function continuingRank({ rank }: Run): string {
  return rank.startsWith(CONTINUING) ? rank : CONTINUING + rank;
}

/** What changes when a run that has kept its slot gives that up. */
export function withoutSlot({ rank, keepsSlot }: Run): Partial<Run> {
  return keepsSlot
    ? { keepsSlot: undefined, rank: rank.startsWith(CONTINUING) ? rank.slice(CONTINUING.length) : rank }
    : {};
}
