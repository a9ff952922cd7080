import { type DescField, type DescMessage, fromJson, ScalarType, toBinary } from '@bufbuild/protobuf';
import { BinaryWriter, WireType } from '@bufbuild/protobuf/wire';
import {
  DurationSchema,
  durationFromMs,
  StructSchema,
  type Timestamp,
  TimestampSchema,
  ValueSchema,
} from '@bufbuild/protobuf/wkt';
import { parseDuration } from '../model/duration.js';
import { messageOf } from '../model/errors.js';
import { invalid } from './error.js';
import { isPlainObject, PayloadWriter } from './payload.js';

const { Varint, Bit64, LengthDelimited } = WireType;
const LARGEST_REUSED = 64 * 1024;

/** Growing a writer's buffer costs more than filling it, so the next request takes over the last one's. */
let spare: BinaryWriter | undefined;

/** Encodes a request straight from plain values. Throws for a field that is unknown or would not arrive as given. */
export function encode(schema: DescMessage, request: object): Uint8Array {
  const writer = spare ?? new BinaryWriter();
  spare = undefined;
  writeFields(writer, schema, request, '');
  const bytes = writer.finish();
  if (bytes.length <= LARGEST_REUSED) spare = writer;
  return bytes;
}

function writeFields(writer: BinaryWriter, schema: DescMessage, fields: object, prefix: string): void {
  const given: DescField[] = [];
  for (const [key, value] of Object.entries(fields)) {
    if (value === undefined) continue;
    const name = prefix + key;
    const field = Object.hasOwn(schema.field, key) ? schema.field[key] : undefined;
    if (!field) throw invalid(name, 'is not a known option');
    const rival = field.oneof && given.find(({ oneof }) => oneof === field.oneof);
    if (rival) throw invalid(name, `cannot be given together with ${rival.localName}`);
    given.push(field);
    if (field.fieldKind === 'map') writeTexts(writer, field, name, value);
    else if (field.fieldKind !== 'list') writeField(writer, field, name, value);
    else if (!Array.isArray(value)) throw invalid(name, 'must be an array');
    else for (const [index, item] of value.entries()) writeField(writer, field, `${name}[${index}]`, item);
  }
}

/** Every map of the API is from text to text. */
function writeTexts(writer: BinaryWriter, field: DescField, name: string, map: unknown): void {
  if (!isPlainObject(map)) throw invalid(name, 'must be an object');
  for (const [key, text] of Object.entries(map)) {
    if (typeof text !== 'string' || !text.isWellFormed())
      throw invalid(`${name}.${key}`, 'must be a string of valid Unicode');
    writer.tag(field.number, LengthDelimited).fork();
    writer.tag(1, LengthDelimited).string(key).tag(2, LengthDelimited).string(text).join();
  }
}

function writeField(writer: BinaryWriter, field: DescField, name: string, value: unknown): BinaryWriter {
  const { number } = field;
  if (field.enum) {
    const choices = field.enum.values.filter((choice) => choice.number !== 0);
    const names = choices.map(({ localName }) => localName.toLowerCase());
    const choice = choices[names.indexOf(value as string)];
    if (!choice) throw invalid(name, `must be one of ${names.join(', ')}`);
    return writer.tag(number, Varint).int32(choice.number);
  }
  switch (field.message?.typeName ?? field.scalar) {
    case StructSchema.typeName:
      new PayloadWriter(writer.tag(number, LengthDelimited), name).write(value);
      return writer;
    case ValueSchema.typeName:
      new PayloadWriter(writer.tag(number, LengthDelimited), name).writeValue(value);
      return writer;
    case DurationSchema.typeName:
      return writer
        .tag(number, LengthDelimited)
        .bytes(toBinary(DurationSchema, durationFromMs(Math.ceil(toMs(name, value)))));
    case TimestampSchema.typeName:
      return writer.tag(number, LengthDelimited).bytes(toBinary(TimestampSchema, toTimestamp(name, value)));
    case ScalarType.STRING:
      if (typeof value === 'string' && value.isWellFormed()) return writer.tag(number, LengthDelimited).string(value);
      throw invalid(name, 'must be a string of valid Unicode');
    case ScalarType.BOOL:
      if (typeof value === 'boolean') return writer.tag(number, Varint).bool(value);
      throw invalid(name, 'must be true or false');
    case ScalarType.INT32:
      if (typeof value === 'number' && value === (value | 0)) return writer.tag(number, Varint).int32(value);
      throw invalid(name, 'must be a whole number that fits 32 bits');
    case ScalarType.DOUBLE:
      if (Number.isFinite(value)) return writer.tag(number, Bit64).double(value as number);
      throw invalid(name, 'must be a finite number');
    case ScalarType.INT64:
      if (Number.isSafeInteger(value)) return writer.tag(number, Varint).int64(value as number);
      throw invalid(name, 'must be a whole number');
    case ScalarType.BYTES:
      if (value instanceof Uint8Array) return writer.tag(number, LengthDelimited).bytes(value);
      throw invalid(name, 'must be bytes');
  }
  if (!field.message) throw new TypeError(`the client has no encoding for the type of ${field}`);
  if (!isPlainObject(value)) throw invalid(name, 'must be an object');
  writeFields(writer.tag(number, LengthDelimited).fork(), field.message, value, `${name}.`);
  return writer.join();
}

function toTimestamp(name: string, value: unknown): Timestamp {
  try {
    return fromJson(TimestampSchema, value instanceof Date ? value.toISOString() : String(value));
  } catch {
    throw invalid(name, 'must be a Date, or a time such as 2030-01-31T09:00:00Z');
  }
}

export function toMs(name: string, duration: unknown): number {
  try {
    return parseDuration(duration as string);
  } catch (error) {
    throw invalid(name, messageOf(error));
  }
}
