import { ANONYMOUS, type Caller } from '../../model/caller.js';
import { ServiceError } from '../../model/errors.js';
import type { JsonObject } from '../../model/json.js';
import { isFinal, type Run } from '../../model/run.js';
import type { Catalog } from '../../runner/contract.js';
import type { RunAction } from '../contract.js';
import { pluginNamed } from '../not-found.js';
import type { Turn } from '../turn/turn.js';
import { admit, auditJoin } from './admission.js';
import { type Candidate, candidateOf, noteWithInput } from './candidate.js';
import { cancel, cancellation, finish } from './ending.js';
import { laneOnReturn } from './lanes.js';

type Control = (turn: Turn, run: Run, caller: Caller, catalog: Catalog) => Run | Promise<Run>;

/** What operators can do to one run. */
export const CONTROLS: Record<RunAction, Control> = {
  cancel(turn, run, caller) {
    if (isFinal(run.state)) throw wrongState(run, 'there is nothing to cancel');
    return run.stop?.kind === 'cancel' ? unchanged(turn, run, caller, 'run.cancel') : cancel(turn, run, caller);
  },

  pause(turn, run, caller) {
    const note = { action: 'run.pause' };
    if (run.state === 'paused' || run.stop?.kind === 'pause') return unchanged(turn, run, caller, note.action);
    if (run.state === 'queued') {
      return turn.change(run, { state: 'paused', readyQueue: undefined, dueAt: undefined }, caller, note);
    }
    if (run.state !== 'running' || run.stop) throw wrongState(run, 'only a queued or running run can be paused');
    if (!run.resumable) {
      const message = `run ${run.id} cannot be paused, because ${run.task} is not resumable: let it finish, or cancel it`;
      throw new ServiceError('failed_precondition', 'NOT_RESUMABLE', message, { metadata: { run_id: run.id } });
    }
    const stop = { kind: 'pause', actor: caller.actor, reason: caller.reason, at: turn.now } as const;
    return turn.change(run, { stop }, caller, note);
  },

  async resume(turn, run, caller) {
    const note = { action: 'run.resume' };
    if (run.stop?.kind === 'pause') return turn.change(run, { stop: undefined }, caller, note);
    if (run.state !== 'paused') throw wrongState(run, 'only a paused run can be resumed');
    return turn.change(run, { state: 'queued', readyQueue: await laneOnReturn(turn, run) }, caller, note);
  },

  /** A final state stays final, so a retry is a new run. It is admitted, and approved, like any other. */
  async retry(turn, run, caller, catalog) {
    const action = 'run.retry';
    if (!isFinal(run.state) || run.state === 'succeeded') {
      throw wrongState(run, 'only a run that ended without success can be retried');
    }
    if (run.retriedAs) {
      const retry = await turn.runs.get(run.retriedAs);
      if (!retry || isFinal(retry.state)) {
        const message = `run ${run.id} was already retried as run ${run.retriedAs}: look at that one, and retry it if need be`;
        const metadata = { run_id: run.retriedAs };
        throw new ServiceError('failed_precondition', 'ALREADY_RETRIED', message, { metadata });
      }
      auditJoin(turn, caller, retry, { action, detail: `joined the retry of run ${run.id}` });
      return retry;
    }
    const { spec, checker } = pluginNamed(catalog, run.task);
    const candidate = candidateOf(spec, checker.check(JSON.parse(run.secretInput ?? run.input) as JsonObject));
    if (candidate.dedupKey) await turn.runs.loadKeys('dedupKey', [candidate.dedupKey]);
    const { priority, timeoutMs, saved } = run;
    const admitted = await admit(turn, caller, candidate, { action, priority, timeoutMs, saved, retryOf: run.id });
    turn.amend(run, { retriedAs: admitted.run.id, secretInput: undefined });
    turn.audit(caller, { action, detail: `retried as run ${admitted.run.id}` }, aboutRun(run));
    return admitted.run;
  },

  async approve(turn, run, caller) {
    if (run.state !== 'awaiting_approval') throw wrongState(run, 'it does not wait for approval');
    if (caller.actor === ANONYMOUS) {
      const message = 'approval needs to know who is who: start the node with --auth';
      throw new ServiceError('failed_precondition', 'APPROVAL_NEEDS_AUTH', message);
    }
    if (caller.actor === run.actor) {
      const message = `${caller.actor} asked for run ${run.id}, so someone else must approve it`;
      throw new ServiceError('permission_denied', 'SELF_APPROVAL', message, { metadata: { run_id: run.id } });
    }
    const note = noteWithInput({ action: 'run.approve' }, run.input);
    return turn.change(
      run,
      { state: 'queued', readyQueue: await laneOnReturn(turn, run), approvedBy: caller.actor },
      caller,
      note,
    );
  },

  reject(turn, run, caller) {
    if (run.state !== 'awaiting_approval') throw wrongState(run, 'it does not wait for approval');
    const error = cancellation(caller, 'rejected');
    return finish(turn, run, 'cancelled', { error }, caller, { action: 'run.reject' });
  },
};

export interface Forgotten {
  cancelled?: Run;
  forgotten?: Run;
}

/** The candidate's identity must be loaded as a dedup key. */
export function forget(turn: Turn, caller: Caller, { spec, identity, input }: Candidate): Forgotten {
  if (!spec.dedup) {
    const message = `${spec.name} has dedup turned off, so it remembers no inputs: cancel its runs by id`;
    throw new ServiceError('failed_precondition', 'DEDUP_OFF', message);
  }
  const runs = turn.runs.withKey('dedupKey', identity);
  const note = { action: 'input.forget', detail: runs.length === 0 ? 'nothing to forget' : undefined };
  turn.audit(caller, noteWithInput(note, input), { task: spec.name, version: spec.version, runId: runs.at(-1)?.id });
  const found: Forgotten = {};
  for (const run of runs) {
    if (isFinal(run.state)) found.forgotten = turn.amend(run, { dedupKey: undefined });
    else found.cancelled = cancel(turn, run, caller);
  }
  return found;
}

function aboutRun(run: Run): { task: string; version: string; runId: string; batchId?: string } {
  return { task: run.task, version: run.version, runId: run.id, batchId: run.batchId };
}

function unchanged(turn: Turn, run: Run, caller: Caller, action: string): Run {
  turn.audit(caller, { action, detail: 'had been asked for already' }, aboutRun(run));
  return run;
}

function wrongState(run: Run, rule: string): ServiceError {
  const state = run.stop?.kind === 'cancel' ? 'being cancelled' : run.state.replace('_', ' ');
  const metadata = { run_id: run.id, state: run.state };
  return new ServiceError('failed_precondition', 'WRONG_STATE', `run ${run.id} is ${state}: ${rule}`, { metadata });
}
