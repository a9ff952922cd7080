import { ConnectError } from '@connectrpc/connect';
import { codeFromString } from '@connectrpc/connect/protocol-connect';
import { BadRequestSchema, ErrorInfoSchema } from '../../gen/google/rpc/error_details_pb.js';
import type { FieldViolation, ServiceError } from '../../model/errors.js';

// Many clients drop trailers above 8 KiB. The message travels twice, once percent-encoded and once in base64 with the
// details, so these bounds in bytes keep the worst case near 7.5 KiB.
const MESSAGE_BYTES = 800;
const METADATA_BYTES = 700;
const VIOLATIONS_BYTES = 2000;
const TEXT_BYTES = 250;
const ENTRY_OVERHEAD = 10;

/** The form in which both ports send an error: a gRPC code, a message and google.rpc details. */
export function toStatus(error: ServiceError): ConnectError {
  const metadata = Object.fromEntries(fitting(Object.entries(error.metadata), METADATA_BYTES));
  const status = new ConnectError(clipBytes(error.message, MESSAGE_BYTES), codeFromString(error.code));
  status.details.push({ desc: ErrorInfoSchema, value: { reason: error.reason, domain: 'taskwarden', metadata } });
  if (error.violations.length > 0) {
    status.details.push({ desc: BadRequestSchema, value: { fieldViolations: fittingViolations(error.violations) } });
  }
  return status;
}

function fittingViolations(violations: readonly FieldViolation[]): FieldViolation[] {
  const pairs = violations.map(({ field, description }): [string, string] => [field, description]);
  return fitting(pairs, VIOLATIONS_BYTES).map(([field, description]) => ({ field, description }));
}

function fitting(pairs: readonly [string, string][], bytes: number): [string, string][] {
  const kept: [string, string][] = [];
  let left = bytes;
  for (const [name, text] of pairs) {
    const pair: [string, string] = [clipBytes(name, TEXT_BYTES), clipBytes(text, TEXT_BYTES)];
    left -= Buffer.byteLength(pair.join('')) + ENTRY_OVERHEAD;
    if (left < 0) break;
    kept.push(pair);
  }
  return kept;
}

function clipBytes(text: string, bytes: number): string {
  if (Buffer.byteLength(text) <= bytes) return text.toWellFormed();
  const { read } = new TextEncoder().encodeInto(text, new Uint8Array(bytes - Buffer.byteLength('…')));
  return `${text.slice(0, read)}…`.toWellFormed();
}
