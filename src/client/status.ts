import type { IncomingHttpHeaders } from 'node:http2';
import { unescape as percentDecode } from 'node:querystring';
import { BinaryReader, WireType } from '@bufbuild/protobuf/wire';
import type { FieldViolation } from '../model/errors.js';
import { type StatusName, TaskwardenError } from './error.js';

/** The request was not carried out, since it never reached a server that would take it. */
export const UNREACHABLE = 'SERVER_UNREACHABLE';

/** By their numbers, from 1. */
const STATUS_NAMES: readonly StatusName[] = [
  'cancelled',
  'unknown',
  'invalid_argument',
  'deadline_exceeded',
  'not_found',
  'already_exists',
  'permission_denied',
  'resource_exhausted',
  'failed_precondition',
  'aborted',
  'out_of_range',
  'unimplemented',
  'internal',
  'unavailable',
  'data_loss',
  'unauthenticated',
];

/** How gRPC reads an answer that has only an HTTP status, as a proxy's does. */
const BY_HTTP_STATUS: Readonly<Record<number, StatusName>> = {
  400: 'internal',
  401: 'unauthenticated',
  403: 'permission_denied',
  404: 'unimplemented',
  429: 'unavailable',
  502: 'unavailable',
  503: 'unavailable',
  504: 'unavailable',
};

interface RpcDetails {
  reason?: string;
  metadata?: Record<string, string>;
  violations?: FieldViolation[];
}

/** HTTP/2's promise that the server did nothing with a request. */
export class RefusedStream extends Error {}

export function unreachable(address: string, why: string, cause: unknown): TaskwardenError {
  return new TaskwardenError('unavailable', UNREACHABLE, `cannot reach ${address}: ${why}`, { cause });
}

export function refused(address: string): TaskwardenError {
  const cause = new RefusedStream('it takes no more calls on this connection');
  return unreachable(address, cause.message, cause);
}

/** The request may have been carried out. */
export function lost(address: string, why: string, cause?: unknown): TaskwardenError {
  return new TaskwardenError('unavailable', 'CONNECTION_LOST', `lost the connection to ${address}: ${why}`, { cause });
}

export function fromTrailers(trailers: IncomingHttpHeaders, address: string): TaskwardenError {
  const code = STATUS_NAMES[Number(trailers['grpc-status']) - 1] ?? 'unknown';
  const message = percentDecode(String(trailers['grpc-message'] ?? code));
  const { reason, ...details } = rpcDetails(Buffer.from(String(trailers['grpc-status-details-bin'] ?? ''), 'base64'));
  return reason === undefined
    ? withoutReason(code, message, address)
    : new TaskwardenError(code, reason, message, details);
}

export function fromHttpStatus(status: number, address: string): TaskwardenError {
  const message = `the answer has the HTTP status ${status} and is not gRPC`;
  return withoutReason(BY_HTTP_STATUS[status] ?? 'unknown', message, address);
}

/** A status that is not Taskwarden's own. A proxy reports a broken connection to the node in one of two ways. */
function withoutReason(code: StatusName, message: string, address: string): TaskwardenError {
  if (code === 'unavailable' || code === 'cancelled') return lost(address, message);
  return new TaskwardenError(code, code.toUpperCase(), message);
}

/** Reads the ErrorInfo and BadRequest of a google.rpc.Status. */
function rpcDetails(encoded: Buffer): RpcDetails {
  const details: RpcDetails = {};
  try {
    for (const any of fields(encoded, 3)) {
      const type = text(any, 1).split('/').at(-1);
      const [value = new Uint8Array()] = fields(any, 2);
      if (type === 'google.rpc.ErrorInfo') {
        details.reason = text(value, 1);
        details.metadata = Object.fromEntries(fields(value, 3).map((entry) => [text(entry, 1), text(entry, 2)]));
      } else if (type === 'google.rpc.BadRequest') {
        details.violations = fields(value, 1).map((entry) => ({ field: text(entry, 1), description: text(entry, 2) }));
      }
    }
  } catch {
    // Details that a proxy has cut short must not hide the status itself.
  }
  return details;
}

/** Each value of a length-delimited field. */
function fields(message: Uint8Array, number: number): Uint8Array[] {
  const reader = new BinaryReader(message);
  const values: Uint8Array[] = [];
  while (reader.pos < reader.len) {
    const [field, type] = reader.tag();
    if (field === number && type === WireType.LengthDelimited) values.push(reader.bytes());
    else reader.skip(type, field);
  }
  return values;
}

function text(message: Uint8Array, number: number): string {
  return new TextDecoder().decode(fields(message, number).at(-1));
}
