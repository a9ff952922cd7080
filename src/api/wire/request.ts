import { type DescField, type DescMessage, fromBinary, fromJson, type Message } from '@bufbuild/protobuf';
import { BinaryReader, WireType } from '@bufbuild/protobuf/wire';
import { invalidFields, messageOf, ServiceError } from '../../model/errors.js';
import { isObject, type Json, type JsonObject } from '../../model/json.js';
import { cutArray } from './json-array.js';
import { StructReader } from './struct.js';

/**
 * A request whose task inputs are kept apart from its message, and converted only on demand: after the caller is known
 * to be permitted, and for a batch one item at a time. Both methods throw a ServiceError on a malformed input.
 */
export interface DecodedRequest {
  readonly message: Message;
  input(): JsonObject;
  inputs(): Iterable<JsonObject>;
}

const DROP_UNKNOWN = { readUnknownFields: false };
const utf8 = new TextDecoder('utf-8', { fatal: true });

export function decodeBinary(schema: DescMessage, bytes: Uint8Array, nesting: number): DecodedRequest {
  const payload = payloadField(schema)?.number;
  let message: Message;
  try {
    message = fromBinary(schema, payload === undefined ? bytes : without(payload, bytes), DROP_UNKNOWN);
  } catch (error) {
    throw malformed(`is not a valid ${schema.name}: ${messageOf(error)}`);
  }
  return {
    message,
    input() {
      const reader = new BinaryReader(bytes);
      const input: JsonObject = {};
      while (seek(reader, payload)) new StructReader(reader, nesting).read('input', undefined, input);
      return input;
    },
    *inputs() {
      const reader = new BinaryReader(bytes);
      const structs = new StructReader(reader, nesting);
      for (let index = 0; seek(reader, payload); index++) yield structs.read('inputs', index);
    },
  };
}

/** Unknown fields are refused: a misspelt `input` would otherwise start a run on the defaults. */
export function decodeJson(schema: DescMessage, bytes: Uint8Array): DecodedRequest {
  const name = payloadField(schema)?.name;
  const { rest, slices } = name === 'inputs' ? cutArray(bytes, name) : { rest: bytes, slices: [] };
  const json = rest.length === 0 ? {} : parseJson(rest, 'is not valid JSON');
  let payload: Json | undefined;
  if (name !== undefined && isObject(json)) {
    payload = json[name];
    delete json[name];
  }
  let message: Message;
  try {
    message = fromJson(schema, json);
  } catch (error) {
    throw malformed(`is not valid: ${messageOf(error)}`);
  }
  return {
    message,
    input: () => asInput(payload ?? {}),
    *inputs() {
      const items = payload ?? [];
      if (!Array.isArray(items)) throw invalidInput('inputs', 'must be an array');
      let index = 0;
      for (const slice of slices) {
        const array = Buffer.concat([Buffer.from('['), slice, Buffer.from(']')]);
        const problem = `is not valid JSON at or after inputs[${index}]`;
        for (const item of parseJson(array, problem) as Json[]) yield asInput(item, index++);
      }
      for (const item of items) yield asInput(item, index++);
    },
  };
}

/** A request that a transport has made by itself. */
export function withoutInputs(message: Message): DecodedRequest {
  return { message, input: () => ({}), inputs: () => [] };
}

export function malformed(problem: string): ServiceError {
  return new ServiceError('invalid_argument', 'MALFORMED_REQUEST', `the request ${problem}`);
}

/** Presents the messages of a caller's stream as an Exchange does. Reading the first leaves the others unread. */
export function splitFirst(requests: AsyncGenerator<DecodedRequest>): {
  read(): Promise<DecodedRequest>;
  later(): AsyncIterable<Message>;
} {
  return {
    async read() {
      const first = await requests.next();
      if (first.done) throw malformed('has no message');
      return first.value;
    },
    async *later() {
      for await (const { message } of requests) yield message;
    },
  };
}

function payloadField(schema: DescMessage): DescField | undefined {
  return schema.field.input ?? schema.field.inputs;
}

/** A copy of a message's bytes that lacks one Struct field. */
function without(payload: number, bytes: Uint8Array): Uint8Array {
  const reader = new BinaryReader(bytes);
  const rest = Buffer.allocUnsafe(bytes.length);
  let length = 0;
  while (reader.pos < reader.len) {
    const start = reader.pos;
    const [field, type] = reader.tag();
    if (field !== payload) {
      reader.skip(type, field);
      for (let at = start; at < reader.pos; at++) rest[length++] = bytes[at] as number;
    } else {
      reader.pos = reader.uint32() + reader.pos;
      if (type !== WireType.LengthDelimited || reader.pos > reader.len) throw new Error(`field ${field} is no Struct`);
    }
  }
  return rest.subarray(0, length);
}

/** Moves to the next occurrence of a field, if there is one. */
function seek(reader: BinaryReader, wanted: number | undefined): boolean {
  while (reader.pos < reader.len) {
    const [field, type] = reader.tag();
    if (field === wanted) return true;
    reader.skip(type, field);
  }
  return false;
}

function parseJson(bytes: Uint8Array, problem: string): Json {
  try {
    return JSON.parse(utf8.decode(bytes));
  } catch (error) {
    // The parser's own message quotes the text, which may hold a secret and would be audited.
    throw malformed(error instanceof SyntaxError ? problem : 'is not valid UTF-8');
  }
}

function asInput(value: Json | undefined, index?: number): JsonObject {
  if (isObject(value)) return value;
  throw invalidInput(index === undefined ? 'input' : `inputs[${index}]`, 'must be an object');
}

function invalidInput(field: string, description: string): ServiceError {
  return invalidFields([{ field, description }], 'INVALID_INPUT');
}
