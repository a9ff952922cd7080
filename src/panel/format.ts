import type { JsonValue } from '@bufbuild/protobuf';
import { type Timestamp, timestampMs } from '@bufbuild/protobuf/wkt';

const numbers = new Intl.NumberFormat('en', { maximumFractionDigits: 2 });

export function formatNumber(value: number): string {
  return numbers.format(value);
}

export function counted(count: number, one: string, many = `${one}s`): string {
  return `${formatNumber(count)} ${count === 1 ? one : many}`;
}

export function formatBytes(bytes: number): string {
  const power = Math.min(3, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return power === 0 ? counted(bytes, 'byte') : `${formatNumber(bytes / 1024 ** power)} ${'KMG'[power - 1]}iB`;
}

/** At most two units, as in "3m 20s". */
export function formatDuration(ms: number): string {
  if (ms < 1000) return `${Math.max(0, Math.floor(ms))}ms`;
  if (ms < 10_000) return `${Math.floor(ms / 100) / 10}s`;
  const seconds = Math.floor(ms / 1000);
  const parts = [
    `${Math.floor(seconds / 86_400)}d`,
    `${Math.floor(seconds / 3600) % 24}h`,
    `${Math.floor(seconds / 60) % 60}m`,
    `${seconds % 60}s`,
  ];
  const isSome = (part: string): boolean => !part.startsWith('0');
  const first = parts.findIndex(isSome);
  return parts
    .slice(first, first + 2)
    .filter(isSome)
    .join(' ');
}

/** For spans that tick, where a fraction of a second would only flicker. */
export function formatSeconds(ms: number): string {
  return ms < 1000 ? '0s' : formatDuration(Math.floor(ms / 1000) * 1000);
}

/** One unit, as in "3m". */
export function formatRoughly(ms: number): string {
  return formatSeconds(ms).replace(/ .*/, '');
}

/** `2031-04-09T17:05:33.120` in the browser's time zone. */
export function localIso(ms: number): string {
  return new Date(ms - new Date(ms).getTimezoneOffset() * 60_000).toISOString().slice(0, -1);
}

export function formatTime(ms: number): string {
  return localIso(ms).slice(0, 19).replace('T', ' ');
}

export function spanMs(from: Timestamp | undefined, to: Timestamp | undefined): number | undefined {
  return from && to ? timestampMs(to) - timestampMs(from) : undefined;
}

/** Spells out the characters that hide or reorder text, so that an approver reads what will really run. */
export function formatJson(value: JsonValue, indent = 2): string {
  return JSON.stringify(value, null, indent).replace(
    /[\p{Bidi_Control}\u200b\u2060\ufeff]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}
