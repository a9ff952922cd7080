import type { IncomingHttpHeaders } from 'node:http';
import { MAX_TIMER_MS } from '../model/duration.js';

const UNIT_MS: Readonly<Record<string, number>> = { H: 3_600_000, M: 60_000, S: 1000 };

/**
 * Removes a deadline that is too far off for a timer, about 25 days. Both transports would overflow on it, and end the
 * call at once. The caller's own client still ends the call when its time is up.
 */
export function dropDistantDeadline(headers: IncomingHttpHeaders): void {
  const grpc = headers['grpc-timeout'];
  if (grpc !== undefined) {
    const [, amount, unit = ''] = /^(\d+)\s*([HMS])$/.exec(String(grpc)) ?? [];
    if (Number(amount) * (UNIT_MS[unit] ?? 0) > MAX_TIMER_MS) delete headers['grpc-timeout'];
  }
  if (Number(headers['connect-timeout-ms']) > MAX_TIMER_MS) delete headers['connect-timeout-ms'];
}
