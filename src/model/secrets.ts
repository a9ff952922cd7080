import { type Json, type JsonObject, pointerKeys } from './json.js';
import type { JsonSchema } from './task-spec.js';

export const MASK = '********';

/** The texts to hide in a run's output: whatever differs between its whole input and its masked one. */
export function secretTexts(whole: Json, masked: Json | undefined): string[] {
  if (whole === masked || whole === null || typeof whole === 'boolean') return [];
  if (typeof whole !== 'object') return whole === '' ? [] : [String(whole)];
  const shown = typeof masked === 'object' && masked !== null ? (masked as JsonObject) : undefined;
  return Object.entries(whole).flatMap(([key, value]) => secretTexts(value, shown?.[key]));
}

const VALUE_KEYWORDS = new Set(['default', 'examples']);
const SCHEMA_MAPS = new Set(['properties', 'patternProperties', 'dependentSchemas', '$defs', 'definitions']);

/** A schema that is fit to show: without the defaults and examples of a secret, its parts, or what contains it. */
export function withoutSecretValues(schema: JsonSchema): JsonSchema {
  const copy = structuredClone(schema);
  const reachable = (from: Subschema, seen = new Set<Subschema>()): Set<Subschema> => {
    if (!seen.has(from)) for (const next of subschemasOf(from, copy)) reachable(next, seen.add(from));
    return seen.add(from);
  };
  const all = [...reachable(copy)];
  const secrets = all.filter((node) => node.secret === true);
  if (secrets.length === 0) return copy;
  const containers = all.filter((node) => secrets.some((secret) => reachable(node).has(secret)));
  for (const node of [...containers, ...secrets.flatMap((secret) => [...reachable(secret)])]) {
    for (const keyword of VALUE_KEYWORDS) delete node[keyword];
  }
  return copy;
}

type Subschema = Record<string, unknown>;

function subschemasOf(node: Subschema, root: Subschema): Subschema[] {
  const found = Object.entries(node).flatMap(([keyword, value]): unknown => {
    if (keyword === '$ref') return resolve(String(value), root);
    if (VALUE_KEYWORDS.has(keyword) || keyword === 'const' || keyword === 'enum') return [];
    return SCHEMA_MAPS.has(keyword) ? Object.values(value ?? {}) : value;
  });
  return found.filter((value): value is Subschema => typeof value === 'object' && value !== null);
}

function resolve(reference: string, root: Subschema): unknown {
  const keys = pointerKeys(decodeURIComponent(reference));
  return keys.reduce<unknown>((node, key) => (node as Subschema | undefined)?.[key], root);
}
