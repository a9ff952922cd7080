import { invalidField } from './errors.js';
import { clip } from './json.js';

export type Labels = Readonly<Record<string, string>>;

const MAX_LABELS = 16;
const MAX_VALUE_LENGTH = 200;
const KEY = /^[A-Za-z0-9][\w./-]{0,62}$/;

/** Undefined if there are none. Throws a ServiceError that names a bad one. */
export function checkLabels(labels: Labels | undefined, field = 'labels'): Labels | undefined {
  const entries = Object.entries(labels ?? {});
  if (entries.length > MAX_LABELS)
    throw invalidField(field, `has ${entries.length} entries, and may have ${MAX_LABELS}`);
  for (const [key, value] of entries) {
    if (!KEY.test(key)) {
      const rule =
        'use up to 63 letters, digits, dots, slashes, dashes and underscores, starting with a letter or digit';
      throw invalidField(field, `has the key ${JSON.stringify(clip(key, 100))}: ${rule}`);
    }
    if (
      typeof value !== 'string' ||
      value.length > MAX_VALUE_LENGTH ||
      !value.isWellFormed() ||
      /\p{Cc}/u.test(value)
    ) {
      throw invalidField(`${field}.${key}`, `must be one line of text, of at most ${MAX_VALUE_LENGTH} characters`);
    }
  }
  return entries.length === 0 ? undefined : Object.fromEntries(entries);
}

export function hasLabels(labels: Labels | undefined, wanted: Labels | undefined): boolean {
  return Object.entries(wanted ?? {}).every(([key, value]) => labels !== undefined && labels[key] === value);
}
