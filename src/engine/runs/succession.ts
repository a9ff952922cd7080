/**
 * One input never runs twice at once. A run that cannot join the unfinished run of its input becomes that run's
 * successor, and stands in no queue until it has ended. That happens when the earlier run is being cancelled, with
 * `dedup: 'queued'`, and when a run's start time comes.
 */
import { isFinal, type Run } from '../../model/run.js';
import type { Transaction } from '../transaction/transaction.js';

/** Makes a run wait for the first of these runs of its input. False if none of them is unfinished. */
export function lineUpBehind(tx: Transaction, holders: readonly Run[], id: string): boolean {
  const active = holders.filter((run) => !isFinal(run.state) && run.id !== id);
  const waiting = new Set(active.flatMap(({ successors = [] }) => successors));
  const first = active.find((run) => !waiting.has(run.id));
  if (!first) return false;
  const unfinished = (first.successors ?? []).filter((other) => !isFinal(tx.runs.peek(other)?.state ?? 'queued'));
  tx.amend(first, { successors: [...unfinished, id] });
  return true;
}

export async function isBehindAnother(tx: Transaction, { id, dedupKey, isBehind = false }: Run): Promise<boolean> {
  if (isBehind || !dedupKey) return isBehind;
  // Format 1 noted this only on the earlier run.
  await tx.runs.loadKeys('dedupKey', [dedupKey]);
  return tx.runs.withKey('dedupKey', dedupKey).some((run) => !isFinal(run.state) && run.successors?.includes(id));
}

/** Lets the first successor of a run that has ended go on. The others then wait for that one. */
export async function releaseSuccessors(tx: Transaction, ids: readonly string[]): Promise<void> {
  await tx.runs.load(ids);
  const [next, ...rest] = ids.flatMap((id) => tx.runs.peek(id) ?? []).filter(({ state }) => !isFinal(state));
  if (!next) return;
  const successors = [...(next.successors ?? []), ...rest.map(({ id }) => id)];
  const readyQueue = next.state === 'queued' ? (next.readyQueue ?? next.task) : undefined;
  tx.amend(next, { readyQueue, isBehind: undefined, successors: successors.length > 0 ? successors : undefined });
}
