/** The gRPC status names, as Connect spells them. */
export type ErrorCode =
  | 'invalid_argument'
  | 'not_found'
  | 'already_exists'
  | 'failed_precondition'
  | 'out_of_range'
  | 'resource_exhausted'
  | 'unavailable'
  | 'unauthenticated'
  | 'permission_denied'
  | 'internal';

export interface FieldViolation {
  /** A path in the request, such as `input.pageSize` or `inputs[3].id`. */
  readonly field: string;
  readonly description: string;
}

export interface ErrorDetails {
  /** Facts for programs, such as `run_id`. They travel in `google.rpc.ErrorInfo`. */
  readonly metadata?: Readonly<Record<string, string>>;
  readonly violations?: readonly FieldViolation[];
  readonly cause?: unknown;
}

/** The one error that crosses layers. Its message names the cause and the remedy, and is safe to show a caller. */
export class ServiceError extends Error {
  override readonly name = 'ServiceError';
  readonly metadata: Readonly<Record<string, string>>;
  readonly violations: readonly FieldViolation[];

  /** @param reason A stable name for the cause, in UPPER_SNAKE_CASE. */
  constructor(
    readonly code: ErrorCode,
    readonly reason: string,
    message: string,
    details: ErrorDetails = {},
  ) {
    super(message, details.cause === undefined ? undefined : { cause: details.cause });
    this.metadata = details.metadata ?? {};
    this.violations = details.violations ?? [];
  }
}

export function invalidFields(violations: readonly FieldViolation[], reason = 'INVALID_REQUEST'): ServiceError {
  const message = violations.map(({ field, description }) => `${field} ${description}`).join('; ');
  return new ServiceError('invalid_argument', reason, message, { violations });
}

export function invalidField(field: string, description: string): ServiceError {
  return invalidFields([{ field, description }]);
}

/** Whether a store has said that it cannot read or write a record, however often it is asked. */
export function isBadRecord(error: unknown): error is ServiceError {
  return error instanceof ServiceError && error.reason === 'BAD_RECORD';
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
