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
  readonly fields: readonly (
    | { readonly name: string; readonly kind: DescField['fieldKind']; readonly read: Read }
    | undefined
  )[];
  /** The scalars that have a value even if the message leaves them out. */
  readonly zeros: readonly { readonly name: string; readonly zero: unknown }[];
  readonly lists: readonly string[];
  readonly maps: readonly string[];
}

const SCALARS: Partial<Record<ScalarType, readonly [zero: unknown, read: Read]>> = {
  [ScalarType.STRING]: ['', (reader) => reader.string()],
  [ScalarType.BYTES]: [Buffer.alloc(0), (reader) => reader.bytes()],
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
  const { fields, zeros, lists, maps } = plans.get(schema) ?? makePlan(schema);
  // Not spread from a template: V8 is slow to add fields to such a copy.
  const record: Fields = {};
  for (const { name, zero } of zeros) record[name] = zero;
  for (const name of lists) record[name] = [];
  for (const name of maps) record[name] = {};
  while (reader.pos < end) {
    const tag = reader.uint32();
    const field = fields[tag >>> 3];
    if (field === undefined) skip(reader, tag);
    else if (field.kind === 'map') Object.assign(record[field.name] as object, field.read(reader));
    else if (field.kind === 'list') (record[field.name] as unknown[]).push(field.read(reader));
    else record[field.name] = field.read(reader);
  }
  return record;
}

function makePlan(schema: DescMessage): Plan {
  const fields: Plan['fields'][number][] = [];
  const zeros: Plan['zeros'][number][] = [];
  const lists: string[] = [];
  const maps: string[] = [];
  for (const field of schema.fields) {
    const name = field.message?.typeName === DurationSchema.typeName ? `${field.localName}Ms` : field.localName;
    const kind = field.fieldKind;
    fields[field.number] = { name, kind, read: readerOf(field) };
    if (kind === 'list') lists.push(name);
    else if (kind === 'map') maps.push(name);
    else if (field.scalar && !field.oneof && !field.proto.proto3Optional) {
      zeros.push({ name, zero: SCALARS[field.scalar]?.[0] });
    }
  }
  const plan = { fields, zeros, lists, maps };
  plans.set(schema, plan);
  return plan;
}

function readerOf(field: DescField): Read {
  if (field.fieldKind === 'map' && field.mapKey === ScalarType.STRING && field.scalar === ScalarType.STRING)
    return readTextEntry;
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

function readTextEntry(reader: BinaryReader): Record<string, string> {
  const texts = ['', ''];
  for (const end = endOf(reader); reader.pos < end; ) {
    const [field, type] = reader.tag();
    if (type !== WireType.LengthDelimited || field > 2) reader.skip(type, field);
    else texts[field - 1] = reader.string();
  }
  return Object.fromEntries([texts]);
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
