import type { BinaryReader } from '@bufbuild/protobuf/wire';
import { invalidFields, messageOf } from '../../model/errors.js';
import { childPath, type Json, type JsonObject } from '../../model/json.js';
import { BOOL, ENTRY_VALUE, FIRST, LIST, NULL, NUMBER, STRING, STRUCT } from '../../model/struct-tags.js';

const NO_KIND = 'is a Value with no kind: set one, such as null_value';
const MAX_PATH_KEYS = 8;

/**
 * Reads google.protobuf.Struct straight into JSON. The library's decoder builds a tree of messages first, takes a Value
 * with no kind for null, and cannot say where a fault is.
 */
export class StructReader {
  /** Where the reader is; after a throw, where the fault is. */
  private readonly keys: (string | number)[] = [];

  constructor(
    private readonly reader: BinaryReader,
    private readonly nesting: number,
  ) {}

  /** Reads the length-prefixed Struct at the reader's position. Throws a ServiceError that names the bad field. */
  read(field: string, index?: number, into: JsonObject = {}): JsonObject {
    try {
      return this.struct(into);
    } catch (error) {
      const keys = this.keys.slice(0, MAX_PATH_KEYS);
      const path = (index === undefined ? keys : [index, ...keys]).reduce<string>(childPath, field);
      const description = error instanceof Unfit ? error.message : `is malformed (${messageOf(error)})`;
      throw invalidFields([{ field: path, description }], 'INVALID_INPUT');
    }
  }

  private struct(object: JsonObject): JsonObject {
    const end = this.enterContainer();
    while (this.before(end)) {
      const next = this.reader.uint32();
      if (next === FIRST) this.entry(object);
      else this.skip(next);
    }
    return object;
  }

  private entry(object: JsonObject): void {
    const { reader } = this;
    const end = this.enter();
    let key = '';
    let value: Json | undefined;
    while (this.before(end)) {
      const next = reader.uint32();
      if (next === FIRST) key = reader.string(true);
      else if (next === ENTRY_VALUE) value = this.value(key);
      else this.skip(next);
    }
    if (value === undefined) {
      this.keys.push(key);
      throw new Unfit(NO_KIND);
    }
    if (key !== '__proto__') object[key] = value;
    else Object.defineProperty(object, key, { value, enumerable: true, writable: true, configurable: true });
  }

  private list(): Json[] {
    const items: Json[] = [];
    const end = this.enterContainer();
    while (this.before(end)) {
      const next = this.reader.uint32();
      if (next === FIRST) items.push(this.value(items.length));
      else this.skip(next);
    }
    return items;
  }

  private value(key: string | number): Json {
    this.keys.push(key);
    const end = this.enter();
    let value: Json | undefined;
    while (this.before(end)) {
      const kind = this.kind(this.reader.uint32());
      if (kind !== undefined) value = kind;
    }
    if (value === undefined) throw new Unfit(NO_KIND);
    this.keys.pop();
    return value;
  }

  private kind(next: number): Json | undefined {
    switch (next) {
      case NULL:
        this.reader.int32();
        return null;
      case NUMBER:
        return this.reader.double();
      case STRING:
        return this.reader.string(true);
      case BOOL:
        return this.reader.bool();
      case STRUCT:
        return this.struct({});
      case LIST:
        return this.list();
      default:
        this.skip(next);
        return undefined;
    }
  }

  private enterContainer(): number {
    if (this.keys.length >= this.nesting) throw new Unfit('is nested too deeply: flatten it, or raise --max-nesting');
    return this.enter();
  }

  /** Reads a length, and returns where that many bytes end. */
  private enter(): number {
    return this.reader.uint32() + this.reader.pos;
  }

  private before(end: number): boolean {
    if (this.reader.pos > end) throw new RangeError('a field runs past the end of its message');
    return this.reader.pos < end;
  }

  private skip(next: number): void {
    this.reader.skip(next & 7, next >>> 3);
  }
}

class Unfit extends Error {}
