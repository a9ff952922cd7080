/**
 * Reads an answer straight into the plain record that callers get, by the message's descriptor. Enums become lower-case
 * names, times ISO text, and durations milliseconds in a field whose name ends in `Ms`. Building the library's messages
 * first and converting them would cost about as much as the rest of a call.
 */
import { type DescField, type DescMessage, ScalarType } from '@bufbuild/protobuf';
import { BinaryReader, WireType } from '@bufbuild/protobuf/wire';
import { DurationSchema, StructSchema, TimestampSchema, ValueSchema } from '@bufbuild/protobuf/wkt';
import { messageOf } from '../model/errors.js';
import { badResponse } from './error.js';
import { endOf, readStruct, readValue, skip } from './payload.js';

type Fields = Record<string, unknown>;
type Read = (reader: BinaryReader) => unknown;

interface Plan {
  /** By field number. */
  readonly fields: readonly ({ readonly name: string; readonly list: boolean; readonly read: Read } | undefined)[];
  /** The scalars that have a value even if the message leaves them out. */
  readonly zeros: readonly { readonly name: string; readonly zero: unknown }[];
  readonly lists: readonly string[];
}

const SCALARS: Partial<Record<ScalarType, readonly [zero: unknown, read: Read]>> = {
  [ScalarType.STRING]: ['', (reader) => reader.string()],
  [ScalarType.BOOL]: [false, (reader) => reader.bool()],
  [ScalarType.INT32]: [0, (reader) => reader.int32()],
  [ScalarType.INT64]: [0, (reader) => Number(reader.int64())],
  [ScalarType.DOUBLE]: [0, (reader) => reader.double()],
};

const WELL_KNOWN: Readonly<Record<string, Read>> = {
  [StructSchema.typeName]: readStruct,
  [ValueSchema.typeName]: readValue,
  [DurationSchema.typeName]: readMs,
  [TimestampSchema.typeName]: (reader) => new Date(readMs(reader)).toISOString(),
};

const plans = new Map<DescMessage, Plan>();

export function decode(schema: DescMessage, bytes: Buffer): unknown {
  try {
    return readMessage(new BinaryReader(bytes, toText), schema, bytes.length);
  } catch (cause) {
    throw badResponse(messageOf(cause), cause);
  }
}

/** The reader passes a slice of the Buffer that it was given. Unlike a TextDecoder, this keeps a leading U+FEFF. */
function toText(bytes: Uint8Array): string {
  return bytes.toString();
}

function readMessage(reader: BinaryReader, schema: DescMessage, end: number): Fields {
  const { fields, zeros, lists } = plans.get(schema) ?? makePlan(schema);
  // Not spread from a template: V8 is slow to add fields to such a copy.
  const record: Fields = {};
  for (const { name, zero } of zeros) record[name] = zero;
  for (const name of lists) record[name] = [];
  while (reader.pos < end) {
    const tag = reader.uint32();
    const field = fields[tag >>> 3];
    if (field === undefined) skip(reader, tag);
    else if (field.list) (record[field.name] as unknown[]).push(field.read(reader));
    else record[field.name] = field.read(reader);
  }
  return record;
}

function makePlan(schema: DescMessage): Plan {
  const fields: Plan['fields'][number][] = [];
  const zeros: Plan['zeros'][number][] = [];
  const lists: string[] = [];
  for (const field of schema.fields) {
    const name = field.message?.typeName === DurationSchema.typeName ? `${field.localName}Ms` : field.localName;
    const list = field.fieldKind === 'list';
    fields[field.number] = { name, list, read: readerOf(field) };
    if (list) lists.push(name);
    else if (field.scalar && !field.oneof && !field.proto.proto3Optional) {
      zeros.push({ name, zero: SCALARS[field.scalar]?.[0] });
    }
  }
  const plan = { fields, zeros, lists };
  plans.set(schema, plan);
  return plan;
}

function readerOf(field: DescField): Read {
  const { message } = field;
  const unsupported = field.fieldKind === 'map' || (field.fieldKind === 'list' && field.packed);
  const scalar = field.scalar && SCALARS[field.scalar];
  if (unsupported || (field.scalar && !scalar))
    throw new TypeError(`the client has no decoding for the type of ${field}`);
  if (scalar) return scalar[1];
  if (message) return WELL_KNOWN[message.typeName] ?? ((reader) => readMessage(reader, message, endOf(reader)));
  const names = new Map(field.enum?.values.map(({ number, localName }) => [number, localName.toLowerCase()]));
  return (reader) => {
    const number = reader.int32();
    return names.get(number) ?? String(number);
  };
}

/** A Timestamp and a Duration both hold seconds and nanoseconds. */
function readMs(reader: BinaryReader): number {
  let ms = 0;
  for (const end = endOf(reader); reader.pos < end; ) {
    const [field, type] = reader.tag();
    if (type !== WireType.Varint || field > 2) reader.skip(type, field);
    else ms += field === 1 ? Number(reader.int64()) * 1000 : Math.round(reader.int32() / 1e6);
  }
  return ms;
}
