import { SYSTEM } from '../../model/caller.js';
import type { Attempt, FinalState, Run, RunError } from '../../model/run.js';
import type { RetryPolicy } from '../../model/task-spec.js';
import type { Outcome } from '../../runner/contract.js';
import type { Turn } from '../turn/turn.js';
import { cancellation, finish } from './ending.js';

const MAX_CRASHES = 3;
/** Older attempts keep their error's name and message, and lose its stack and causes. */
const DETAILED_ATTEMPTS = 20;

/** Decides what becomes of a running run whose code has stopped. `keep` is whether its task reuses successes. */
export function settle(turn: Turn, run: Run, outcome: Outcome, keep = false): Run {
  const cancelled = run.stop?.kind === 'cancel' ? run.stop : undefined;
  const error = 'error' in outcome ? outcome.error : undefined;
  const patch: { -readonly [Key in keyof Run]?: Run[Key] } = {};
  if (outcome.kind === 'unstarted') {
    patch.attempt = run.attempt - 1;
    if (run.attempt === 1) patch.startedAt = undefined;
  } else {
    patch.attempts = withAttempt(run, turn.now, error);
  }
  const end = (state: FinalState, why?: RunError): Run => {
    patch.error = why;
    return finish(turn, run, state, patch, SYSTEM, { action: 'run.finish', detail: why && summary(why) });
  };

  if (outcome.kind === 'succeeded') {
    patch.result = outcome.result;
    if (keep && !cancelled) patch.dedupKey = run.dedupKey;
    return end('succeeded');
  }
  if (outcome.kind === 'failed' || outcome.kind === 'timed_out') {
    const isFinalError = outcome.kind === 'failed' && outcome.final;
    patch.failures = (run.failures ?? 0) + 1;
    const dueAt = cancelled || isFinalError ? undefined : retryTime(run.retry, patch.failures, turn.now);
    if (dueAt === undefined) return end(outcome.kind, outcome.error);
    return requeue(turn, run, patch, `will retry after ${summary(outcome.error)}`, dueAt);
  }
  if (cancelled || outcome.kind === 'cancelled') return end('cancelled', cancellation(cancelled ?? SYSTEM));
  if (outcome.kind === 'unstarted') return requeue(turn, run, patch, 'was claimed and never started');
  if (outcome.kind === 'yielded') return requeue(turn, run, patch, 'stopped at a checkpoint');

  if (outcome.kind === 'crashed') {
    patch.crashes = (run.crashes ?? 0) + 1;
    if (patch.crashes >= MAX_CRASHES) {
      const message = `its runner crashed ${MAX_CRASHES} times, so it is not tried again`;
      return end('interrupted', { name: 'Interrupted', message, cause: outcome.error });
    }
  }
  if (run.resumable) return requeue(turn, run, patch, `will resume after ${summary(outcome.error)}`);
  patch.failures = (run.failures ?? 0) + 1;
  const dueAt = retryTime(run.retry, patch.failures, turn.now);
  if (dueAt === undefined) return end('interrupted', outcome.error);
  return requeue(turn, run, patch, `will retry after ${summary(outcome.error)}`, dueAt);
}

/** A pause that was asked for takes hold here, however the attempt came to end. */
function requeue(turn: Turn, run: Run, patch: Partial<Run>, detail: string, dueAt?: number): Run {
  if (run.stop) {
    return turn.change(run, { ...patch, state: 'paused', stop: undefined }, SYSTEM, { action: 'run.hold', detail });
  }
  if (dueAt !== undefined) turn.head.nextDueAt = Math.min(turn.head.nextDueAt ?? dueAt, dueAt);
  const readyQueue = dueAt === undefined ? run.task : undefined;
  return turn.change(run, { ...patch, state: 'queued', readyQueue, dueAt }, SYSTEM, { action: 'run.requeue', detail });
}

/** Exponential, plus up to a quarter as jitter, so that no wait is shorter than the author asked for. */
function retryTime(retry: RetryPolicy | undefined, failures: number, now: number): number | undefined {
  if (!retry || failures >= retry.attempts) return undefined;
  const wait = retry.backoffMs * 2 ** Math.min(failures - 1, 50) * (1 + Math.random() / 4);
  return now + Math.ceil(Math.min(wait, retry.maxBackoffMs));
}

function withAttempt(run: Run, now: number, error: RunError | undefined): Attempt[] {
  const startedAt = run.attemptStartedAt ?? now;
  const attempts = [
    ...(run.attempts ?? []),
    { number: run.attempt, node: run.node ?? '', startedAt, finishedAt: now, error },
  ];
  const index = attempts.length - 1 - DETAILED_ATTEMPTS;
  const old = index < 0 ? undefined : attempts[index];
  if (old?.error)
    attempts[index] = {
      ...old,
      error: { name: old.error.name, message: old.error.message.slice(0, 500).toWellFormed() },
    };
  return attempts;
}

function summary(error: RunError): string {
  return `${error.name}: ${error.message}`;
}
