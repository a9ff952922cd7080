import { Observable, useObserved } from './observable.js';

/** The Date header counts whole seconds and takes time to arrive, so a smaller difference means nothing. */
const NOTICEABLE_SKEW_MS = 5000;

const seconds = new Observable(0);
let skewMs = 0;

setInterval(() => seconds.set(seconds.value + 1), 1000);

/** Keeps ages and elapsed times right on a computer whose own clock is wrong. */
export function noteServerDate(header: string | null): void {
  const difference = Date.parse(header ?? '') - Date.now();
  if (!Number.isNaN(difference)) skewMs = Math.abs(difference) > NOTICEABLE_SKEW_MS ? difference : 0;
}

export function serverNow(): number {
  return Date.now() + skewMs;
}

/** The server's time, rendering the component again each second. */
export function useNow(): number {
  useObserved(seconds);
  return serverNow();
}
