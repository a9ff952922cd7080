import { childPath, type Json, type JsonObject } from '../model/json.js';
import { invalid } from './error.js';

/** Far above any server's limit, and far below the depth that overflows the stack. */
export const MAX_DEPTH = 500;

/**
 * A copy of an input, refusing whatever would arrive as something else. A property that is undefined counts as absent.
 */
export function toPayload(input: unknown, path: string): JsonObject {
  const keys: (string | number)[] = [];
  const ancestors = new Set<object>();

  function refuse(description: string): never {
    throw invalid(keys.slice(0, 8).reduce<string>(childPath, path), description, 'INVALID_INPUT');
  }

  function member(key: string | number, value: unknown): Json {
    keys.push(key);
    if (typeof key === 'string' && !key.isWellFormed()) refuse('is a key that is not valid Unicode');
    const json = copy(value);
    keys.pop();
    return json;
  }

  function copy(value: unknown): Json {
    if (value === null || typeof value === 'boolean') return value;
    if (typeof value === 'string') return value.isWellFormed() ? value : refuse('is not valid Unicode');
    if (typeof value === 'number') return Number.isFinite(value) ? value : refuse('must be a finite number');
    if (typeof value === 'bigint') refuse('is a BigInt, which JSON cannot carry: send it as a string');
    if (value === undefined) refuse('is undefined, which JSON cannot carry: send null');
    if (typeof value !== 'object') refuse(`is a ${typeof value}, which JSON cannot carry`);
    if (ancestors.has(value)) refuse('refers to an object that contains it');
    if (ancestors.size === MAX_DEPTH) refuse('is nested too deeply: flatten it');
    if (!Array.isArray(value) && !isPlainObject(value)) {
      refuse(`is an instance of ${value.constructor?.name || 'a class'}: convert it to plain JSON first`);
    }
    ancestors.add(value);
    const json = Array.isArray(value)
      ? Array.from(value, (item, index) => member(index, item))
      : Object.fromEntries(
          Object.entries(value).flatMap(([key, item]) => (item === undefined ? [] : [[key, member(key, item)]])),
        );
    ancestors.delete(value);
    return json;
  }

  if (typeof input !== 'object' || input === null || Array.isArray(input)) refuse('must be an object');
  return copy(input) as JsonObject;
}

/** Does not compare with this realm's Object.prototype, since test runners give code another. */
function isPlainObject(value: object): boolean {
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}
