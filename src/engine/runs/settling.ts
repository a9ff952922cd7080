import { SYSTEM } from '../../model/caller.js';
import { clip } from '../../model/json.js';
import { type Attempt, type FinalState, isPrefetched, type Run, type RunError } from '../../model/run.js';
import type { RetryPolicy } from '../../model/task-spec.js';
import type { Outcome } from '../../runner/contract.js';
import type { Draft } from '../transaction/tallies.js';
import type { Transaction } from '../transaction/transaction.js';
import { cancellation, finish } from './ending.js';
import { continuingRank, withoutSlot } from './ranks.js';

const MAX_CRASHES = 3;
/** A run lists this many attempts. The audit trail has them all. */
const KEPT_ATTEMPTS = 100;
/** Older attempts keep their error's name and message, and lose its stack, fields and causes. */
const DETAILED_ATTEMPTS = 5;

/** How an attempt ended: as its runner reports, or with the death of its whole node. */
export type Ending = Outcome | { readonly kind: 'node_died'; readonly error: RunError };

type Patch = Partial<Draft<Run>>;

/** Decides what becomes of a running or prefetched run whose code has stopped. `keep` is whether its task reuses successes. */
export function settle(tx: Transaction, run: Run, ending: Ending, keep = false): Run {
  if (isPrefetched(run)) return settlePrefetched(tx, run, ending);
  const cancelled = run.stop?.kind === 'cancel';
  if (ending.kind === 'unstarted') {
    const patch = { attempt: run.attempt - 1, startedAt: run.attempt === 1 ? undefined : run.startedAt };
    return requeue(tx, run, patch, 'was claimed and never started');
  }
  const error = 'error' in ending ? ending.error : undefined;
  const patch: Patch = { attempts: withAttempt(tx, run, run.attempt, run.attemptStartedAt, error) };
  switch (ending.kind) {
    case 'succeeded':
      patch.result = ending.result;
      if (keep && !cancelled) patch.dedupKey = run.dedupKey;
      return end(tx, run, 'succeeded', patch);
    case 'failed':
    case 'timed_out': {
      const isLast = cancelled || (ending.kind === 'failed' && ending.final);
      return retryOrEnd(tx, run, patch, ending.kind, ending.error, isLast ? undefined : run.retry);
    }
    case 'cancelled':
      return end(tx, run, 'cancelled', patch, cancellation(run.stop ?? SYSTEM));
    case 'yielded':
      return requeue(tx, run, patch, 'stopped at a checkpoint');
    case 'waiting':
      return park(tx, run, patch, ending.names);
    default:
      return settleCrash(tx, run, patch, ending.kind, ending.error);
  }
}

/** A wait may have ended while the code was being parked, and then the run goes on at once. Either way it keeps its slot. */
function park(tx: Transaction, run: Run, patch: Patch, names: readonly string[]): Run {
  const open = new Set(run.waits?.map(({ name }) => name));
  patch.keepsSlot = true;
  if (run.stop || !names.every((name) => open.has(name))) return requeue(tx, run, patch, 'was parked');
  const detail = names.length > 5 ? `${names.slice(0, 5).join(', ')} and ${names.length - 5} more` : names.join(', ');
  return tx.change(run, { ...patch, state: 'waiting' }, SYSTEM, { action: 'run.wait', detail });
}

/** The attempt was cut off, so its code may have done none, some or all of its work, even if it was being cancelled. */
function settleCrash(
  tx: Transaction,
  run: Run,
  patch: Patch,
  kind: 'crashed' | 'node_died' | 'lost',
  error: RunError,
): Run {
  if (run.stop?.kind === 'cancel') return end(tx, run, 'interrupted', patch, error);
  if (kind === 'crashed') patch.crashes = (run.crashes ?? 0) + 1;
  if (kind === 'node_died') patch.nodeDeaths = (run.nodeDeaths ?? 0) + 1;
  if ((patch.crashes ?? patch.nodeDeaths ?? 0) >= MAX_CRASHES) {
    const what =
      kind === 'crashed'
        ? `its runner crashed ${MAX_CRASHES} times`
        : `its node died ${MAX_CRASHES} times with no checkpoint or step saved between`;
    const message = `${what}, so it is not tried again`;
    return end(tx, run, 'interrupted', patch, { name: 'Interrupted', message, cause: error });
  }
  if (run.resumable) return requeue(tx, run, patch, `will resume after ${summary(error)}`);
  if (run.idempotent) return requeue(tx, run, patch, `will run again after ${summary(error)}`);
  return retryOrEnd(tx, run, patch, 'interrupted', error, run.retry);
}

/** No start was stored. If its runner or node died, it may have started all the same, and its attempt number is used up. */
function settlePrefetched(tx: Transaction, run: Run, ending: Ending): Run {
  if ('error' in ending) {
    const attempt = run.attempt + 1;
    const patch = { attempt, attempts: withAttempt(tx, run, attempt, undefined, ending.error), noPrefetch: true };
    if (run.stop?.kind === 'cancel') return end(tx, run, 'interrupted', patch, ending.error);
    return requeue(tx, run, patch, `was prefetched, and may have started before ${summary(ending.error)}`);
  }
  const patch = { node: run.attempts?.at(-1)?.node };
  if (run.stop) return requeue(tx, run, patch, 'was prefetched and never started');
  return tx.amend(run, { ...patch, readyQueue: run.task });
}

function retryOrEnd(
  tx: Transaction,
  run: Run,
  patch: Patch,
  state: FinalState,
  error: RunError,
  retry: RetryPolicy | undefined,
): Run {
  const failures = (run.failures ?? 0) + 1;
  patch.failures = failures;
  if (!retry || failures >= retry.attempts) return end(tx, run, state, patch, error);
  // Up to a quarter is added as jitter, so that no wait is shorter than the author asked for.
  const wait = retry.backoffMs * 2 ** Math.min(failures - 1, 50) * (1 + Math.random() / 4);
  const notBefore = tx.steady + Math.ceil(Math.min(wait, retry.maxBackoffMs));
  return requeue(tx, run, patch, `will retry after ${summary(error)}`, notBefore);
}

/** A cancel or a pause that was asked for takes hold here, however the attempt came to end. */
function requeue(tx: Transaction, run: Run, patch: Patch, detail: string, notBefore?: number): Run {
  if (run.stop?.kind === 'cancel') return end(tx, run, 'cancelled', patch, cancellation(run.stop));
  if (run.stop) {
    const paused = {
      ...patch,
      ...withoutSlot(run),
      keepsSlot: undefined,
      state: 'paused',
      readyQueue: undefined,
      stop: undefined,
    } as const;
    return tx.change(run, paused, SYSTEM, { action: 'run.hold', detail });
  }
  if (notBefore !== undefined) Object.assign(patch, withoutSlot(run), { notBefore, readyQueue: undefined });
  else if (patch.keepsSlot || run.keepsSlot || run.waits)
    Object.assign(patch, { keepsSlot: true, rank: continuingRank(run) });
  return tx.change(run, { readyQueue: run.task, ...patch, state: 'queued' }, SYSTEM, { action: 'run.requeue', detail });
}

export function end(tx: Transaction, run: Run, state: FinalState, patch: Patch, error?: RunError): Run {
  patch.error = error;
  return finish(tx, run, state, patch, SYSTEM, { action: 'run.finish', detail: error && summary(error) });
}

function withAttempt(tx: Transaction, run: Run, number: number, startedAt = tx.now, error?: RunError): Attempt[] {
  const attempt = { number, node: run.node ?? '', startedAt, finishedAt: Math.max(tx.now, startedAt), error };
  if (!run.attempts) return [attempt];
  const attempts = [...run.attempts, attempt].slice(-KEPT_ATTEMPTS);
  return attempts.map((each, index) => {
    if (!each.error || index >= attempts.length - DETAILED_ATTEMPTS) return each;
    return { ...each, error: { name: each.error.name, message: clip(each.error.message, 500) } };
  });
}

function summary(error: RunError): string {
  return `${error.name}: ${error.message}`;
}
