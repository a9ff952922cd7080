const PAIR = /\s*([^=,\s][^=,]*?)\s*=\s*("(?:[^"\\]|\\.)*"|[^,]*?)\s*(?:,\s*|$)/gy;

/** Reads `ticket=OPS-12, tenant=acme`. A value that holds a comma goes in double quotes. Undefined if it is malformed. */
export function parseLabels(text: string): Record<string, string> | undefined {
  const pairs = [...text.trim().matchAll(PAIR)];
  if (pairs.map(([whole]) => whole).join('') !== text.trim()) return undefined;
  try {
    return Object.fromEntries(
      pairs.map(([, key, value = '']) => [key, value.startsWith('"') ? JSON.parse(value) : value]),
    );
  } catch {
    return undefined;
  }
}

export function labelsText(key: string, value: string): string {
  return `${key}=${/^["\s]|,|\s$/.test(value) ? JSON.stringify(value) : value}`;
}
