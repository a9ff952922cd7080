import {
  create,
  type DescField,
  type DescMessage,
  fromBinary,
  fromJson,
  type Message,
  ScalarType,
  toBinary,
  toJson,
} from '@bufbuild/protobuf';
import {
  type Duration,
  DurationSchema,
  durationFromMs,
  durationMs,
  StructSchema,
  type Timestamp,
  TimestampSchema,
  timestampDate,
  type Value,
  ValueSchema,
} from '@bufbuild/protobuf/wkt';
import { parseDuration } from '../model/duration.js';
import { messageOf } from '../model/errors.js';
import { invalid, TaskwardenError } from './error.js';
import { MAX_DEPTH, toPayload } from './payload.js';

type Fields = Record<string, unknown>;

/** Each level of a payload is two messages. */
const RECURSION_LIMIT = 2 * MAX_DEPTH + 20;

/** Encodes a request from plain values. Throws for a field that is unknown or would not arrive as given. */
export function encode(schema: DescMessage, request: object): Buffer {
  const message: Fields = create(schema);
  for (const [name, value] of Object.entries(request)) {
    if (value === undefined) continue;
    const field = schema.fields.find(({ localName }) => localName === name);
    if (!field) throw invalid(name, 'is not a known option');
    const converted = field.fieldKind === 'list' ? toWireList(field, value) : toWire(field, name, value);
    const group = field.oneof?.localName;
    if (group === undefined) {
      message[name] = converted;
    } else {
      const taken = (message[group] as { case?: string }).case;
      if (taken) throw invalid(name, `cannot be given together with ${taken}`);
      message[group] = { case: name, value: converted };
    }
  }
  const bytes = toBinary(schema, message as Message);
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

function toWireList(field: DescField, items: unknown): unknown[] {
  if (!Array.isArray(items)) throw invalid(field.localName, 'must be an array');
  return Array.from(items, (item, index) => toWire(field, `${field.localName}[${index}]`, item));
}

function toWire(field: DescField, name: string, value: unknown): unknown {
  if (field.enum) {
    const choices = field.enum.values.filter(({ number }) => number !== 0);
    const names = choices.map(({ localName }) => localName.toLowerCase());
    const choice = choices[names.indexOf(value as string)];
    if (!choice) throw invalid(name, `must be one of ${names.join(', ')}`);
    return choice.number;
  }
  switch (field.message?.typeName ?? field.scalar) {
    case StructSchema.typeName:
      return toPayload(value, name);
    case DurationSchema.typeName:
      return durationFromMs(Math.ceil(toMs(name, value)));
    case TimestampSchema.typeName:
      try {
        return fromJson(TimestampSchema, value instanceof Date ? value.toISOString() : String(value));
      } catch {
        throw invalid(name, 'must be a Date, or a time such as 2030-01-31T09:00:00Z');
      }
    case ScalarType.STRING:
      if (typeof value === 'string' && value.isWellFormed()) return value;
      throw invalid(name, 'must be a string of valid Unicode');
    case ScalarType.BOOL:
      if (typeof value === 'boolean') return value;
      throw invalid(name, 'must be true or false');
    case ScalarType.INT32:
      if (typeof value === 'number' && value === (value | 0)) return value;
      throw invalid(name, 'must be a whole number that fits 32 bits');
    default:
      if (Number.isFinite(value)) return value;
      throw invalid(name, 'must be a finite number');
  }
}

export function toMs(name: string, duration: unknown): number {
  try {
    return parseDuration(duration as string);
  } catch (error) {
    throw invalid(name, messageOf(error));
  }
}

export function decode(schema: DescMessage, bytes: Uint8Array): unknown {
  try {
    return toPlain(schema, fromBinary(schema, bytes, { recursionLimit: RECURSION_LIMIT, readUnknownFields: false }));
  } catch (cause) {
    throw new TaskwardenError('internal', 'BAD_RESPONSE', `cannot read the answer: ${messageOf(cause)}`, { cause });
  }
}

/** Enums become lower-case names, times ISO text, and durations milliseconds in a field whose name ends in `Ms`. */
function toPlain(schema: DescMessage, message: Fields): Fields {
  const plain: Fields = {};
  for (const field of schema.fields) {
    const name = field.localName;
    const chosen = field.oneof && (message[field.oneof.localName] as { case?: string; value?: unknown });
    const value = chosen?.case === name ? chosen.value : message[name];
    if (value === undefined || (field.enum && value === 0)) continue;
    plain[field.message?.typeName === DurationSchema.typeName ? `${name}Ms` : name] = Array.isArray(value)
      ? value.map((item) => fromWire(field, item))
      : fromWire(field, value);
  }
  return plain;
}

function fromWire(field: DescField, value: unknown): unknown {
  if (field.enum) return field.enum.value[value as number]?.localName.toLowerCase() ?? String(value);
  if (!field.message) return typeof value === 'bigint' ? Number(value) : value;
  switch (field.message.typeName) {
    case StructSchema.typeName:
      return value;
    case ValueSchema.typeName:
      return toJson(ValueSchema, value as Value);
    case TimestampSchema.typeName:
      return timestampDate(value as Timestamp).toISOString();
    case DurationSchema.typeName:
      return durationMs(value as Duration);
    default:
      return toPlain(field.message, value as Fields);
  }
}
