import { type Duration, durationFromMs } from '@bufbuild/protobuf/wkt';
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

const UNIT_MS: Readonly<Record<string, number>> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };

export function readOptions(texts: OptionTexts): { options: RunOptions; violations: Violation[] } {
  const violations: Violation[] = [];
  if (!/^\s*(-?\d{1,9})?\s*$/.test(texts.priority)) {
    violations.push({ field: 'priority', description: 'must be a whole number of up to nine digits' });
  }
  const [, amount, unit = ''] = /^\s*(\d{1,9}(?:\.\d+)?)\s*(ms|s|m|h|d)\s*$/.exec(texts.timeout) ?? [];
  const timeoutMs = Math.round(Number(amount) * (UNIT_MS[unit] ?? 0));
  if (texts.timeout.trim() !== '' && !(timeoutMs > 0)) {
    violations.push({ field: 'timeout', description: 'must be a length of time, such as 90s, 15m or 2h' });
  }
  const timeout = timeoutMs > 0 ? durationFromMs(timeoutMs) : undefined;
  return { options: { reason: texts.reason.trim(), priority: Number(texts.priority), timeout }, violations };
}
