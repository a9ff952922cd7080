import { childPath } from '../../model/json.js';
import { MASK } from '../../model/secrets.js';
import { FinalError } from '../../plugin/final-error.js';
import type { PayloadLimits } from '../protocol.js';
import { type Mask, NO_MASK } from './mask.js';

const SHOWN_KEYS = 8;

/** A result or checkpoint that cannot be stored. Another attempt would only make it again. */
export class PayloadError extends FinalError {
  override name = 'PayloadError';
}

/**
 * Like `JSON.stringify`, but it refuses what that would silently lose, and names the place under `root`. With `warn`, a
 * function is left out instead, as a driver's reply may hold one: the work that made the value is done by then.
 */
export function encodeJson(
  value: unknown,
  root: string,
  limits: PayloadLimits,
  mask = NO_MASK,
  warn?: (message: string) => void,
): string | undefined {
  if (value === undefined) return undefined;
  const encoder = new Encoder(root, limits, mask, warn !== undefined);
  const text = encoder.encode(value);
  if (encoder.firstFunction)
    warn?.(`${encoder.firstFunction} is a function, which JSON cannot hold, so functions were left out`);
  if (text !== undefined) checkSize(Buffer.byteLength(text), root, limits);
  return text;
}

function checkSize(bytes: number, root: string, { payloadBytes }: PayloadLimits): void {
  if (bytes <= payloadBytes) return;
  throw new PayloadError(
    `${root} is too large, over the limit of ${payloadBytes} bytes of JSON: store large data elsewhere and refer to it, or raise --max-payload`,
  );
}

class Encoder {
  /** The place of the first function that was left out. */
  firstFunction?: string;
  private readonly keys: (string | number)[] = [];
  private readonly parents: object[] = [];
  /** No more than the bytes so far. It ends the walk of a huge value early. */
  private size = 0;

  constructor(
    private readonly root: string,
    private readonly limits: PayloadLimits,
    private readonly mask: Mask,
    private readonly skipsFunctions: boolean,
  ) {}

  encode(given: unknown): string | undefined {
    const value = this.unwrap(given);
    if (typeof value === 'function' && this.skipsFunctions) {
      this.firstFunction ??= this.place();
      return undefined;
    }
    switch (typeof value) {
      case 'undefined':
        return undefined;
      case 'string':
        return this.quote(value);
      case 'boolean':
        return String(value);
      case 'number':
        if (!Number.isFinite(value)) this.refuse(`is ${value}, which JSON cannot hold`);
        return this.mask(String(value)) === MASK ? `"${MASK}"` : String(value);
      case 'object':
        return value === null ? 'null' : this.container(value);
      case 'bigint':
        return this.refuse('is a BigInt, which JSON cannot hold: convert it to a string');
      default:
        return this.refuse(`is a ${typeof value}, which JSON cannot hold`);
    }
  }

  private unwrap(value: unknown): unknown {
    if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value)) return value;
    if (value instanceof Date && Number.isNaN(value.getTime())) this.refuse('is an invalid Date');
    return 'toJSON' in value && typeof value.toJSON === 'function' ? value.toJSON() : value;
  }

  private container(value: object): string {
    const type = Object.prototype.toString.call(value).slice(8, -1);
    if (type === 'Promise') this.refuse('is a Promise: await it');
    if (type !== 'Object' && type !== 'Array') {
      this.refuse(`is of type ${type}, which JSON cannot hold: convert it to an array, a plain object or a string`);
    }
    if (this.parents.includes(value)) this.refuse('is circular: it refers to an object that contains it');
    if (this.parents.length >= this.limits.nesting) {
      this.refuse(`is nested more than ${this.limits.nesting} deep: flatten it, or raise --max-nesting`);
    }
    this.parents.push(value);
    const parts: string[] = [];
    if (Array.isArray(value)) {
      for (let index = 0; index < value.length; index++) parts.push(this.member(index, value[index]) ?? 'null');
    } else {
      for (const [key, member] of Object.entries(value)) {
        const text = this.member(key, member);
        if (text !== undefined) parts.push(`${this.quote(key)}:${text}`);
      }
    }
    this.parents.pop();
    return Array.isArray(value) ? `[${parts.join(',')}]` : `{${parts.join(',')}}`;
  }

  private member(key: string | number, value: unknown): string | undefined {
    this.keys.push(key);
    const text = this.encode(value);
    this.keys.pop();
    if (text !== undefined || typeof key === 'number') this.grow(2);
    return text;
  }

  private quote(text: string): string {
    const shown = this.mask(text);
    this.grow(shown.length);
    return JSON.stringify(shown.toWellFormed());
  }

  private grow(bytes: number): void {
    this.size += bytes;
    checkSize(this.size, this.root, this.limits);
  }

  private place(): string {
    const path = this.keys.slice(0, SHOWN_KEYS).reduce<string>(childPath, this.root);
    return this.keys.length > SHOWN_KEYS ? `${path}…` : path;
  }

  private refuse(problem: string): never {
    throw new PayloadError(`${this.place()} ${problem}`);
  }
}
