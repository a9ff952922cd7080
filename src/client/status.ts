import { BinaryReader, WireType } from '@bufbuild/protobuf/wire';
import { type ServiceError, status } from '@grpc/grpc-js';
import type { FieldViolation } from '../model/errors.js';
import { type StatusName, TaskwardenError } from './error.js';

/** The request never left this process. */
export const UNREACHABLE = 'SERVER_UNREACHABLE';
/** The request may have been carried out. */
const CONNECTION_LOST = 'CONNECTION_LOST';

interface RpcDetails {
  reason?: string;
  metadata?: Record<string, string>;
  violations?: FieldViolation[];
}

/** Translates the failure of a call that this side did not cancel. */
export function fromStatus(error: ServiceError, address: string): TaskwardenError {
  const { reason, ...details } = rpcDetails(error.metadata.get('grpc-status-details-bin')[0]);
  const code = (status[error.code]?.toLowerCase() ?? 'unknown') as StatusName;
  const text = error.details;
  if (reason !== undefined) return new TaskwardenError(code, reason, text, details);

  // grpc-js says only in words that it had no connection. Were they to change, fewer calls would be retried, not more.
  if (code === 'unavailable' && /^(No connection established|Name resolution failed)/.test(text)) {
    const why = text.replace(/^No connection established\. Last error: (Error: )?|\.? Resolution note:\s*$/g, '');
    return new TaskwardenError(code, UNREACHABLE, `cannot reach ${address}: ${why}`, { cause: error });
  }
  if (code === 'unavailable' || code === 'cancelled' || (code === 'internal' && text.includes('RST_STREAM'))) {
    const message = `lost the connection to ${address}: ${text}`;
    return new TaskwardenError('unavailable', CONNECTION_LOST, message, { cause: error });
  }
  return new TaskwardenError(code, code.toUpperCase(), text, { ...details, cause: error });
}

/** Reads the ErrorInfo and BadRequest of a google.rpc.Status. */
function rpcDetails(encoded: string | Buffer | undefined): RpcDetails {
  const details: RpcDetails = {};
  if (!Buffer.isBuffer(encoded)) return details;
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
