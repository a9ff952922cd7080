import type { Duration, Timestamp } from '@bufbuild/protobuf/wkt';

export const LATEST_MS = Date.parse('9999-12-31T23:59:59.999Z');

/** The end of a sleep or a batch's deadline may lie beyond what JSON can carry, which must not make a whole list impossible to encode. */
export function timestamp(ms: number | undefined): Timestamp | undefined {
  return split('google.protobuf.Timestamp', ms && Math.min(ms, LATEST_MS));
}

export function duration(ms: number | undefined): Duration | undefined {
  return split('google.protobuf.Duration', ms);
}

function split<Name extends string>(
  $typeName: Name,
  ms: number | undefined,
): { $typeName: Name; seconds: bigint; nanos: number } | undefined {
  if (ms === undefined) return undefined;
  const seconds = Math.floor(ms / 1000);
  return { $typeName, seconds: BigInt(seconds), nanos: Math.floor((ms - seconds * 1000) * 1e6) };
}
