import type { Json, JsonObject } from './json.js';

export const MASK = '********';

/** The texts to hide in a run's output: whatever differs between its whole input and its masked one. */
export function secretTexts(whole: Json, masked: Json | undefined): string[] {
  if (whole === masked || whole === null || typeof whole === 'boolean') return [];
  if (typeof whole !== 'object') return whole === '' ? [] : [String(whole)];
  const shown = typeof masked === 'object' && masked !== null ? (masked as JsonObject) : undefined;
  return Object.entries(whole).flatMap(([key, value]) => secretTexts(value, shown?.[key]));
}
