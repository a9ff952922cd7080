/**
 * When a new version adds a field with a default, one request makes two different inputs: `{ id }` before the deploy,
 * and `{ id, dryRun: false }` after it. They must still count as identical. This works out what another version would
 * have stored for the same request, from the versions' checkers alone.
 */
import { canonicalJson, isObject, type Json, type JsonObject } from '../../model/json.js';
import type { TaskVersion } from './task-version.js';

/** Each field costs one check of the input, so only this many are tried. */
const MAX_FIELDS = 100;

/** `input` is what `own` stored. Undefined if `other` would have refused the request. */
export function equivalentInput(input: string, own: TaskVersion | undefined, other: TaskVersion): Json | undefined {
  const value = JSON.parse(input) as JsonObject;
  const completed = completeUnder(other, own ? withoutDefaults(value, own) : value);
  // Where the two versions have different defaults for a field, their inputs really do differ.
  return completed && withValuesOf(value, completed);
}

function completeUnder(version: TaskVersion, value: Json): Json | undefined {
  const checked = version.complete(JSON.stringify(value));
  return checked && JSON.parse(checked.secretInput ?? checked.input);
}

/** The least that a caller could have sent. */
function withoutDefaults(value: JsonObject, version: TaskVersion): JsonObject {
  const whole = canonicalJson(value);
  const least = structuredClone(value);
  let tried = 0;
  const visit = (part: Json | undefined): void => {
    if (Array.isArray(part)) part.forEach(visit);
    if (!isObject(part)) return;
    for (const [key, field] of Object.entries(part)) {
      if (tried++ >= MAX_FIELDS) return;
      delete part[key];
      if (canonicalJson(completeUnder(version, least) ?? null) === whole) continue;
      Object.defineProperty(part, key, { value: field, enumerable: true, configurable: true, writable: true });
      visit(field);
    }
  };
  visit(least);
  return least;
}

/** The fields of `shape`, with the values of `source` wherever that has one. */
function withValuesOf(source: Json | undefined, shape: Json): Json {
  if (source === undefined) return shape;
  if (Array.isArray(shape) && Array.isArray(source))
    return source.map((item, at) => withValuesOf(item, shape[at] ?? item));
  if (!isObject(shape) || !isObject(source)) return source;
  const entries = Object.entries(shape);
  return Object.fromEntries(
    entries.map(([key, field]) => [key, Object.hasOwn(source, key) ? withValuesOf(source[key], field) : field]),
  );
}
