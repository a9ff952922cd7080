import type { ErrorCode, FieldViolation } from '../model/errors.js';
import type { Run } from './records.js';

/** The gRPC status names. */
export type StatusName =
  ErrorCode | 'cancelled' | 'unknown' | 'deadline_exceeded' | 'aborted' | 'unimplemented' | 'data_loss';

interface Details {
  readonly metadata?: Readonly<Record<string, string>>;
  readonly violations?: readonly FieldViolation[];
  readonly run?: Run;
  readonly cause?: unknown;
}

/** Every failure of the client, but for the reason of an AbortSignal. */
export class TaskwardenError extends Error {
  override readonly name = 'TaskwardenError';
  /** Facts for programs, such as `run_id`. */
  readonly metadata: Readonly<Record<string, string>>;
  /** The fields of the request that were wrong. */
  readonly violations: readonly FieldViolation[];
  /** Set when `run()` ended with a run that did not succeed. */
  readonly run?: Run;

  /** @param reason A stable name for the cause, in UPPER_SNAKE_CASE. */
  constructor(
    readonly code: StatusName,
    readonly reason: string,
    message: string,
    details: Details = {},
  ) {
    super(message, details.cause === undefined ? undefined : { cause: details.cause });
    this.metadata = details.metadata ?? {};
    this.violations = details.violations ?? [];
    this.run = details.run;
  }
}

/** A request that is refused before it is sent. */
export function invalid(field: string, description: string, reason = 'INVALID_REQUEST'): TaskwardenError {
  const violations = [{ field, description }];
  return new TaskwardenError('invalid_argument', reason, `${field} ${description}`, { violations });
}

export function badResponse(problem: string, cause?: unknown): TaskwardenError {
  return new TaskwardenError('internal', 'BAD_RESPONSE', `cannot read the answer: ${problem}`, { cause });
}

export function unsuccessful(run: Run): TaskwardenError {
  const why = run.error ? `: ${run.error.message}` : '';
  const message = `run ${run.id} of ${run.task} ended as ${run.state}${why}`;
  return new TaskwardenError('aborted', `RUN_${run.state.toUpperCase()}`, message, {
    metadata: { run_id: run.id },
    run,
  });
}
