import { Code, ConnectError } from '@connectrpc/connect';
import { BadRequestSchema, ErrorInfoSchema } from '../../gen/google/rpc/error_details_pb.js';

export interface Violation {
  /** A path in the request, such as `input.pageSize`. */
  readonly field: string;
  readonly description: string;
}

/** A failed call, in the terms that the panel shows. */
export interface Failure {
  readonly code: Code;
  readonly message: string;
  /** No verdict came back: the call may have taken effect, and may work if it is repeated. */
  readonly inDoubt: boolean;
  /** Asking again would get the same answer. */
  readonly lasting: boolean;
  readonly violations: readonly Violation[];
  /** The run or batch that stands in the way. */
  readonly runId?: string;
  readonly batchId?: string;
}

const IN_DOUBT = new Set([Code.Unknown, Code.Unavailable, Code.DeadlineExceeded, Code.Canceled, Code.Aborted]);
const LASTING = new Set([Code.NotFound, Code.PermissionDenied, Code.OutOfRange, Code.InvalidArgument]);

export function failureOf(thrown: unknown): Failure {
  const error = ConnectError.from(thrown);
  const [info] = error.findDetails(ErrorInfoSchema);
  const inDoubt = IN_DOUBT.has(error.code);
  return {
    code: error.code,
    // Without details the words are the browser's own, such as "Failed to fetch".
    message: inDoubt && !info ? 'the server did not answer' : error.rawMessage,
    inDoubt,
    lasting: info !== undefined && LASTING.has(error.code),
    violations: error.findDetails(BadRequestSchema).flatMap((detail) => detail.fieldViolations),
    runId: info?.metadata.run_id,
    batchId: info?.metadata.batch_id,
  };
}
