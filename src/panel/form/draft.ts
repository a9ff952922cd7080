import type { JsonObject, JsonValue } from '@bufbuild/protobuf';
import type { Violation } from '../api/failure.js';
import { type Field, isObject } from './fields.js';

/** What the user has entered. An empty text leaves its field out, so that the server applies the default. */
export interface Draft {
  readonly texts: ReadonlyMap<string, string>;
  /** Set while the input is edited as JSON. It then stands for every field but the secrets, which stay hidden. */
  readonly json?: string;
}

export interface Reading {
  readonly input: JsonObject;
  readonly violations: readonly Violation[];
}

/** The texts of a file field that has no id yet. Neither may pass for a field that is left out. */
export const UPLOADING = 'uploading';
export const UPLOAD_FAILED = 'failed';

const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;

/** Falls back to JSON where the controls could not give back exactly this input. */
export function draftOf(fields: readonly Field[], input: JsonObject, kept?: Draft): Draft {
  const textFor = (field: Field): string =>
    field.secret
      ? (kept?.texts.get(field.name) ?? '')
      : textOf(field, Object.hasOwn(input, field.name) ? input[field.name] : field.fallback);
  const texts = new Map(fields.map((field) => [field.name, textFor(field)]));
  const shown = read(fields, { texts }).input;
  const faithful = Object.entries(input).every(([name, value]) => {
    const given = Object.hasOwn(shown, name) ? shown[name] : fields.find((field) => field.name === name)?.fallback;
    return JSON.stringify(given) === JSON.stringify(value);
  });
  return faithful ? { texts } : { texts, json: JSON.stringify(input, null, 2) };
}

function textOf(field: Field, value: JsonValue | undefined): string {
  if (field.kind === 'checkbox') return String(value === true);
  if (value === undefined) return '';
  // A one-line control would drop line breaks without a word.
  if (field.kind === 'text' || field.kind === 'file')
    return typeof value === 'string' && !/[\r\n]/.test(value) ? value : '';
  if (field.kind === 'number') return typeof value === 'number' ? String(value) : '';
  if (field.kind === 'json') return JSON.stringify(value, null, 2);
  const text = JSON.stringify(value);
  return field.choices.some((choice) => JSON.stringify(choice) === text) ? text : '';
}

export function read(fields: readonly Field[], draft: Draft): Reading {
  const entries: [string, JsonValue][] = [];
  const violations: Violation[] = [];
  const attempt = (field: string, parse: () => void): void => {
    try {
      parse();
    } catch (error) {
      violations.push({ field, description: (error as Error).message });
    }
  };
  const { json } = draft;
  if (json !== undefined) attempt('input', () => entries.push(...Object.entries(parseObject(json))));
  for (const field of fields) {
    const text = draft.texts.get(field.name) ?? '';
    if ((json !== undefined && !field.secret) || (field.kind === 'text' ? text : text.trim()) === '') continue;
    attempt(pathOf(field), () => entries.push([field.name, parseField(field, text)]));
  }
  return { input: Object.fromEntries(entries), violations };
}

function parseField(field: Field, text: string): JsonValue {
  if (field.kind === 'file' && text === UPLOADING) throw new Error('is still uploading');
  if (field.kind === 'file' && text === UPLOAD_FAILED) throw new Error('was not uploaded: choose it again');
  if (field.kind === 'text' || field.kind === 'file') return text;
  if (field.kind !== 'number') return parseJson(text, field.secret);
  if (!NUMBER.test(text.trim()) || !Number.isFinite(Number(text)))
    throw new Error('must be a number, such as 12 or 0.5');
  return Number(text);
}

function parseObject(text: string): JsonObject {
  const value = parseJson(text.trim() || '{}', false);
  if (!isObject(value)) throw new Error('must be a JSON object, in curly brackets');
  return value;
}

function parseJson(text: string, secret: boolean): JsonValue {
  try {
    return JSON.parse(text) as JsonValue;
  } catch (error) {
    // The parser's message quotes the text.
    throw new Error(secret ? 'is not valid JSON' : `is not valid JSON: ${(error as Error).message}`);
  }
}

/** The field's path as the server spells it in a violation. */
export function pathOf({ name }: Field): string {
  return /^[\p{L}_$][\p{L}\p{N}_$-]*$/u.test(name) ? `input.${name}` : `input[${JSON.stringify(name)}]`;
}

export function isWithin(violation: Violation, path: string): boolean {
  return violation.field === path || [`${path}.`, `${path}[`].some((prefix) => violation.field.startsWith(prefix));
}

/** Leaves out the fields that the server masks or that must not be shown. */
export function without(input: JsonObject, fields: readonly Field[]): JsonObject {
  return Object.fromEntries(Object.entries(input).filter(([name]) => !fields.some((field) => field.name === name)));
}
