import { type Duration, durationFromMs, type Timestamp, timestampFromMs } from '@bufbuild/protobuf/wkt';
import { isBareNumber, parseDuration } from '../../model/duration.js';
import type { Violation } from '../api/failure.js';
import { parseLabels } from './labels.js';

/** By the names that the server gives these fields in a violation. */
export type OptionTexts = Readonly<
  Record<'reason' | 'labels' | 'start_at' | 'start_by' | 'priority' | 'timeout' | 'max_failures', string>
>;

export const NO_OPTIONS: OptionTexts = {
  reason: '',
  labels: '',
  start_at: '',
  start_by: '',
  priority: '',
  timeout: '',
  max_failures: '',
};

/** What a date control gives while it is only partly filled in, which must not pass for "start now". */
export const INCOMPLETE = 'incomplete';

export interface RunOptions {
  readonly reason: string;
  readonly labels: Record<string, string> | undefined;
  readonly startAt: Timestamp | undefined;
  readonly startBy: Timestamp | undefined;
  readonly priority: number;
  readonly timeout: Duration | undefined;
  readonly maxFailures: number | undefined;
}

export function readOptions(texts: OptionTexts): { options: RunOptions; violations: Violation[] } {
  const violations: Violation[] = [];
  const read = <Value>(
    field: keyof OptionTexts,
    parse: (text: string) => Value | undefined,
    description: string,
  ): Value | undefined => {
    const text = texts[field].trim();
    const value = text === '' ? undefined : parse(text);
    if (text !== '' && value === undefined) violations.push({ field, description });
    return value;
  };
  const whole =
    (pattern: RegExp) =>
    (text: string): number | undefined =>
      pattern.test(text) ? Number(text) : undefined;
  const options = {
    reason: texts.reason.trim(),
    labels: read('labels', parseLabels, 'must be pairs such as ticket=OPS-12, tenant=acme'),
    startAt: read('start_at', timeOf, 'must be a whole date and time'),
    startBy: read('start_by', timeOf, 'must be a whole date and time'),
    priority: read('priority', whole(/^-?\d{1,9}$/), 'must be a whole number of up to nine digits') ?? 0,
    timeout: read('timeout', lengthOf, 'must be a length of time, such as 90s, 15m or 2h'),
    maxFailures: read('max_failures', whole(/^\d{1,9}$/), 'must be a whole number, such as 10'),
  };
  return { options, violations };
}

function timeOf(text: string): Timestamp | undefined {
  const ms = text === INCOMPLETE ? Number.NaN : Date.parse(text);
  return Number.isNaN(ms) ? undefined : timestampFromMs(ms);
}

export function lengthOf(text: string): Duration | undefined {
  try {
    const ms = isBareNumber(text) ? 0 : Math.round(parseDuration(text));
    return ms > 0 ? durationFromMs(ms) : undefined;
  } catch {
    return undefined;
  }
}
