/** Milliseconds, or text such as `'90s'` or `'1h30m'`. */
export type Duration = number | string;

const UNIT_MS: Readonly<Record<string, number>> = { d: 86_400_000, h: 3_600_000, m: 60_000, s: 1000, ms: 1 };
const PART = /(\d+(?:\.\d+)?)\s*(ms|s|m|h|d)\s*/g;

/** The longest delay that a Node timer takes; a longer one fires at once. */
export const MAX_TIMER_MS = 2 ** 31 - 1;

export function parseDuration(duration: Duration): number {
  if (typeof duration === 'number') {
    if (Number.isFinite(duration) && duration >= 0) return duration;
  } else if (typeof duration === 'string') {
    const text = duration.trim();
    if (isBareNumber(text)) return Number(text);
    let total = 0;
    const rest = text.replace(PART, (_part, amount: string, unit: string) => {
      total += Number(amount) * (UNIT_MS[unit] ?? 0);
      return '';
    });
    if (text !== '' && rest === '') return total;
  }
  throw new RangeError(`"${String(duration)}" is not a duration: give milliseconds, or text such as 90s, 5m or 1h30m`);
}

/** It counts as milliseconds, which a person who types `30` seldom means. */
export function isBareNumber(text: string): boolean {
  return /^\s*\d+\s*$/.test(text);
}

export function formatDuration(ms: number): string {
  for (const [unit, size] of Object.entries(UNIT_MS)) {
    if (ms >= size && ms % size === 0) return `${ms / size}${unit}`;
  }
  return `${ms}ms`;
}
