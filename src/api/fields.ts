import { toJson } from '@bufbuild/protobuf';
import { type Duration, type Timestamp, type Value, ValueSchema } from '@bufbuild/protobuf/wkt';
import type { PageRequest } from '../engine/contract.js';
import { invalidField } from '../model/errors.js';
import type { Json } from '../model/json.js';
import { LATEST_MS } from './messages/time.js';

export const MAX_NAME_LENGTH = 200;
export const MAX_REASON_LENGTH = 1000;
export const MAX_POSITION_LENGTH = 2000;
const DEFAULT_PAGE_SIZE = 100;
const MAX_PAGE_SIZE = 1000;
const MAX_DURATION_DAYS = 3650;
const EARLIEST_MS = Date.parse('0001-01-01T00:00:00Z');
const MAX_NANOS = 999_999_999;

/** Empty text is an absent field. */
export function optionalText(field: string, text: string, maxLength = MAX_NAME_LENGTH): string | undefined {
  if (text === '') return undefined;
  // A character takes one or two UTF-16 units, so only text between those bounds needs counting.
  if (text.length > maxLength && (text.length > 2 * maxLength || [...text].length > maxLength)) {
    throw invalidField(field, `must be at most ${maxLength} characters`);
  }
  if (!text.isWellFormed()) throw invalidField(field, 'is not valid Unicode');
  return text;
}

export function requiredText(field: string, text: string): string {
  if (optionalText(field, text) === undefined) throw invalidField(field, 'is required');
  return text;
}

export function cursorOf(request: { cursor: string }): string | undefined {
  return optionalText('cursor', request.cursor, MAX_POSITION_LENGTH);
}

export function pageOf({ pageSize, pageToken }: { pageSize: number; pageToken: string }): PageRequest {
  if (pageSize < 0) throw invalidField('page_size', 'must not be negative');
  return {
    pageSize: Math.min(pageSize || DEFAULT_PAGE_SIZE, MAX_PAGE_SIZE),
    pageToken: optionalText('page_token', pageToken, MAX_POSITION_LENGTH),
  };
}

export function durationMs(field: string, duration: Duration | undefined): number | undefined {
  if (duration === undefined) return undefined;
  const ms = wholeMs(duration);
  if (ms <= 0 || duration.seconds < 0n || !hasValidNanos(duration)) {
    throw invalidField(field, 'must be a positive duration');
  }
  if (ms > MAX_DURATION_DAYS * 86_400_000) throw invalidField(field, `must be at most ${MAX_DURATION_DAYS} days`);
  return ms;
}

export function timeMs(field: string, time: Timestamp | undefined): number | undefined {
  if (time === undefined) return undefined;
  const ms = wholeMs(time);
  if (!hasValidNanos(time) || Number.isNaN(new Date(ms).getTime())) throw invalidField(field, 'is not a valid time');
  return ms;
}

/** A filter takes any time. One that is stored must be within what a Timestamp can carry. */
export function startTimeMs(field: string, time: Timestamp | undefined): number | undefined {
  if (time && (time.seconds < EARLIEST_MS / 1000 || time.seconds > LATEST_MS / 1000)) {
    throw invalidField(field, 'must be from the year 1 to 9999. A Timestamp counts seconds, not milliseconds');
  }
  return timeMs(field, time);
}

export function byteCount(field: string, count: bigint): number {
  if (count < 0n) throw invalidField(field, 'must not be negative');
  return Number(count);
}

export function jsonOf(field: string, value: Value | undefined): Json {
  if (value === undefined) throw invalidField(field, 'is required');
  try {
    return toJson(ValueSchema, value);
  } catch {
    throw invalidField(field, 'must be JSON: every Value needs a kind, and every number must be finite');
  }
}

/** The name that `values` gives to an enum's number, or undefined for the unspecified value. */
export function enumName<Name extends string>(
  field: string,
  value: number,
  values: Readonly<Record<Name, number>>,
): Name | undefined {
  if (value === 0) return undefined;
  const name = (Object.keys(values) as Name[]).find((candidate) => values[candidate] === value);
  if (name === undefined) throw invalidField(field, `has no value ${value}`);
  return name;
}

function wholeMs({ seconds, nanos }: Duration | Timestamp): number {
  return Number(seconds) * 1000 + Math.ceil(nanos / 1e6);
}

function hasValidNanos({ nanos }: Duration | Timestamp): boolean {
  return nanos >= 0 && nanos <= MAX_NANOS;
}
