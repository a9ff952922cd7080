import type { BinaryReader, BinaryWriter } from '@bufbuild/protobuf/wire';
import { childPath, type Json, type JsonObject } from '../model/json.js';
import { BOOL, ENTRY_VALUE, FIRST, LIST, NULL, NUMBER, STRING, STRUCT } from '../model/struct-tags.js';
import { invalid } from './error.js';

/** Far above any server's limit, and far below the depth that overflows the stack. */
const MAX_DEPTH = 500;

/**
 * Writes an input as a google.protobuf.Struct, refusing whatever would arrive as something else. A property that is
 * undefined counts as absent.
 */
export class PayloadWriter {
  private readonly keys: (string | number)[] = [];
  private readonly ancestors: object[] = [];

  constructor(
    private readonly writer: BinaryWriter,
    private readonly path: string,
  ) {}

  write(input: unknown): void {
    if (typeof input !== 'object' || input === null || Array.isArray(input)) this.refuse('must be an object');
    this.container(input);
  }

  /** Writes any JSON, as a google.protobuf.Value. */
  writeValue(value: unknown): void {
    this.writer.fork();
    this.value(value);
    this.writer.join();
  }

  private container(value: object): void {
    const { writer, ancestors } = this;
    if (ancestors.includes(value)) this.refuse('refers to an object that contains it');
    if (ancestors.length === MAX_DEPTH) this.refuse('is nested too deeply: flatten it');
    ancestors.push(value);
    writer.fork();
    if (Array.isArray(value)) {
      for (let index = 0; index < value.length; index++) this.member(FIRST, index, value[index]);
    } else if (isPlainObject(value)) {
      for (const [key, item] of Object.entries(value)) {
        if (item === undefined) continue;
        writer.uint32(FIRST).fork().uint32(FIRST).string(key);
        this.member(ENTRY_VALUE, key, item);
        writer.join();
      }
    } else {
      this.refuse(`is an instance of ${value.constructor?.name || 'a class'}: convert it to plain JSON first`);
    }
    writer.join();
    ancestors.pop();
  }

  private member(field: number, key: string | number, value: unknown): void {
    this.keys.push(key);
    if (typeof key === 'string' && !key.isWellFormed()) this.refuse('is a key that is not valid Unicode');
    this.writer.uint32(field);
    this.writeValue(value);
    this.keys.pop();
  }

  private value(value: unknown): void {
    const { writer } = this;
    if (typeof value === 'string') {
      if (!value.isWellFormed()) this.refuse('is not valid Unicode');
      writer.uint32(STRING).string(value);
    } else if (typeof value === 'number') {
      if (!Number.isFinite(value)) this.refuse('must be a finite number');
      writer.uint32(NUMBER).double(value);
    } else if (typeof value === 'boolean') {
      writer.uint32(BOOL).bool(value);
    } else if (value === null) {
      writer.uint32(NULL).uint32(0);
    } else if (typeof value === 'object') {
      writer.uint32(Array.isArray(value) ? LIST : STRUCT);
      this.container(value);
    } else {
      if (typeof value === 'bigint') this.refuse('is a BigInt, which JSON cannot carry: send it as a string');
      if (value === undefined) this.refuse('is undefined, which JSON cannot carry: send null');
      this.refuse(`is a ${typeof value}, which JSON cannot carry`);
    }
  }

  private refuse(description: string): never {
    throw invalid(this.keys.slice(0, 8).reduce<string>(childPath, this.path), description, 'INVALID_INPUT');
  }
}

/** Does not compare with this realm's Object.prototype, since test runners give code another. */
export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** Reads the length-prefixed google.protobuf.Struct at the reader's position. */
export function readStruct(reader: BinaryReader): JsonObject {
  const object: JsonObject = {};
  for (const end = endOf(reader); reader.pos < end; ) {
    if (!isNext(reader, FIRST)) continue;
    let key = '';
    let value: Json = null;
    for (const entryEnd = endOf(reader); reader.pos < entryEnd; ) {
      const next = reader.uint32();
      if (next === FIRST) key = reader.string();
      else if (next === ENTRY_VALUE) value = readValue(reader);
      else skip(reader, next);
    }
    if (key !== '__proto__') object[key] = value;
    else Object.defineProperty(object, key, { value, enumerable: true, writable: true, configurable: true });
  }
  return object;
}

/** Reads the length-prefixed google.protobuf.Value at the reader's position. */
export function readValue(reader: BinaryReader): Json {
  let value: Json = null;
  for (const end = endOf(reader); reader.pos < end; ) {
    const next = reader.uint32();
    if (next === STRING) value = reader.string();
    else if (next === NUMBER) value = reader.double();
    else if (next === BOOL) value = reader.bool();
    else if (next === STRUCT) value = readStruct(reader);
    else if (next === LIST) value = readList(reader);
    else skip(reader, next);
  }
  return value;
}

function readList(reader: BinaryReader): Json[] {
  const items: Json[] = [];
  for (const end = endOf(reader); reader.pos < end; ) if (isNext(reader, FIRST)) items.push(readValue(reader));
  return items;
}

/** Reads a length, and returns where that many bytes end. */
export function endOf(reader: BinaryReader): number {
  const end = reader.uint32() + reader.pos;
  if (end > reader.len) throw new RangeError('a field runs past the end of its message');
  return end;
}

/** Reads a tag, and skips its field unless it is the wanted one. */
function isNext(reader: BinaryReader, wanted: number): boolean {
  const next = reader.uint32();
  if (next !== wanted) skip(reader, next);
  return next === wanted;
}

export function skip(reader: BinaryReader, next: number): void {
  reader.skip(next & 7, next >>> 3);
}
