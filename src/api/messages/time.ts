import type { Duration, Timestamp } from '@bufbuild/protobuf/wkt';

export function timestamp(ms: number | undefined): Timestamp | undefined {
  return ms === undefined ? undefined : { $typeName: 'google.protobuf.Timestamp', ...split(ms) };
}

export function duration(ms: number | undefined): Duration | undefined {
  return ms === undefined ? undefined : { $typeName: 'google.protobuf.Duration', ...split(ms) };
}

function split(ms: number): { seconds: bigint; nanos: number } {
  return { seconds: BigInt(Math.floor(ms / 1000)), nanos: Math.floor((ms % 1000) * 1e6) };
}
