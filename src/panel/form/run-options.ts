import { type Duration, durationFromMs } from '@bufbuild/protobuf/wkt';
import { isBareNumber, parseDuration } from '../../model/duration.js';
import type { Violation } from '../api/failure.js';

export interface OptionTexts {
  readonly reason: string;
  readonly priority: string;
  readonly timeout: string;
}

export interface RunOptions {
  readonly reason: string;
  readonly priority: number;
  readonly timeout: Duration | undefined;
}

export function readOptions(texts: OptionTexts): { options: RunOptions; violations: Violation[] } {
  const violations: Violation[] = [];
  if (!/^\s*(-?\d{1,9})?\s*$/.test(texts.priority)) {
    violations.push({ field: 'priority', description: 'must be a whole number of up to nine digits' });
  }
  const timeoutMs = lengthMs(texts.timeout);
  if (texts.timeout.trim() !== '' && !(timeoutMs > 0)) {
    violations.push({ field: 'timeout', description: 'must be a length of time, such as 90s, 15m or 2h' });
  }
  const timeout = timeoutMs > 0 ? durationFromMs(timeoutMs) : undefined;
  return { options: { reason: texts.reason.trim(), priority: Number(texts.priority), timeout }, violations };
}

function lengthMs(text: string): number {
  try {
    return isBareNumber(text) ? 0 : Math.round(parseDuration(text));
  } catch {
    return 0;
  }
}
