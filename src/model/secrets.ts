import type { Json, JsonObject } from './json.js';
import type { JsonSchema } from './task.js';

export const MASK = '********';

/** The texts to hide in a run's output: whatever differs between its whole input and its masked one. */
export function secretTexts(whole: Json, masked: Json | undefined): string[] {
  if (whole === masked || whole === null || typeof whole === 'boolean') return [];
  if (typeof whole !== 'object') return whole === '' ? [] : [String(whole)];
  const shown = typeof masked === 'object' && masked !== null ? (masked as JsonObject) : undefined;
  return Object.entries(whole).flatMap(([key, value]) => secretTexts(value, shown?.[key]));
}

/** A schema that is fit to show: without the defaults and examples that would give a secret away. */
export function withoutSecretValues(schema: JsonSchema): JsonSchema {
  return JSON.parse(JSON.stringify(schema), (_key, value: unknown) => {
    if (typeof value !== 'object' || value === null || Array.isArray(value)) return value;
    const node = value as Record<string, unknown>;
    if (('default' in node || 'examples' in node) && JSON.stringify(node).includes('"secret":true')) {
      delete node.default;
      delete node.examples;
    }
    return node;
  }) as JsonSchema;
}
