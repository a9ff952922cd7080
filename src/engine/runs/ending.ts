import type { Caller } from '../../model/caller.js';
import { clip } from '../../model/json.js';
import type { FinalState, Run, RunError } from '../../model/run.js';
import type { Note, Turn } from '../turn/turn.js';

/** Gives a run its final state, which frees its slot and, unless `patch` keeps it, its dedup key. */
export function finish(turn: Turn, run: Run, state: FinalState, patch: Partial<Run>, caller: Caller, note: Note): Run {
  const succeeded = state === 'succeeded';
  const ending = {
    state,
    finishedAt: turn.now,
    readyQueue: undefined,
    dueAt: undefined,
    stop: undefined,
    dedupKey: undefined,
    // Only a run that can be retried has any more use for these.
    secretInput: succeeded ? undefined : run.secretInput,
    saved: succeeded ? undefined : run.saved,
  };
  return turn.change(run, Object.assign(ending, patch), caller, note);
}

export function cancellation({ actor, reason }: { actor: string; reason?: string }, verb = 'cancelled'): RunError {
  return { name: 'Cancelled', message: clip(`${verb} by ${actor}${reason ? `: ${reason}` : ''}`, 2000) };
}

/** Ends a waiting run now. A running one keeps its state and slot until its node reports that the code has stopped. */
export function cancel(turn: Turn, run: Run, caller: Caller): Run {
  const note = { action: 'run.cancel' };
  if (run.state !== 'running') return finish(turn, run, 'cancelled', { error: cancellation(caller) }, caller, note);
  if (run.stop?.kind === 'cancel') return run;
  const { head } = turn;
  if (head.nodes.some((node) => node.id === run.node && node.signalledIn !== head.commit)) {
    head.nodes = head.nodes.map((node) => (node.id === run.node ? { ...node, signalledIn: head.commit } : node));
  }
  const stop = { kind: 'cancel', actor: caller.actor, reason: caller.reason, at: turn.now } as const;
  return turn.change(run, { stop }, caller, note);
}
