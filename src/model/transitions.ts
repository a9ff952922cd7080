import { ServiceError } from './errors.js';
import type { RunState } from './run.js';

/** Every way a run can change state, with the reason for each edge. Final states have none. */
const TRANSITIONS: { readonly [From in RunState]?: { readonly [To in RunState]?: string } } = {
  awaiting_approval: {
    timed_out: 'it had not started by its start_by',
    queued: 'a second person approved it',
    cancelled: 'it was rejected or cancelled, or its batch or task is gone',
    failed: 'the service met a defect while it handled the run',
  },
  queued: {
    timed_out: 'it had not started by its start_by',
    running: 'a node claimed it, or a thread took it from the prefetch queue',
    awaiting_approval: 'its task has come to need approval, or the version that was approved is gone',
    failed: 'the service met a defect while it handled the run',
    paused: 'an operator held it',
    interrupted: 'it was prefetched and being cancelled, and its runner died before saying whether it had started',
    cancelled: 'it was cancelled, or its batch or task is gone',
  },
  waiting: {
    queued: 'one of its waits has ended',
    paused: 'an operator held it',
    cancelled: 'it was cancelled, or its batch or task is gone',
    failed: 'the service met a defect while it handled the run',
  },
  paused: {
    timed_out: 'it had not started by its start_by',
    queued: 'an operator let it go on',
    failed: 'the service met a defect while it handled the run',
    cancelled: 'it was cancelled, or its batch or task is gone',
  },
  running: {
    succeeded: 'its code returned',
    waiting: 'its code had nothing to do but wait, and was parked',
    failed: 'its code threw, with no retry left',
    timed_out: 'its code was stopped at the timeout, with no retry left',
    cancelled: 'its code has stopped after a cancel',
    interrupted: 'its process died and its task allows no other attempt, or its outcome could not be stored',
    paused: 'it reached a checkpoint after a pause was asked for',
    queued: 'it will retry or resume, or was claimed and never started',
  },
};

export function assertTransition(from: RunState, to: RunState): void {
  if (TRANSITIONS[from]?.[to] === undefined) {
    throw new ServiceError('internal', 'ILLEGAL_TRANSITION', `a run cannot go from ${from} to ${to}`);
  }
}
