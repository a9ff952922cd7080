/**
 * Runs and batches take their ids from one rising serial number, which is at least the time in milliseconds times
 * 1024. So ids sort by age, a time is a bound on ids, and a store can key its rows by the number.
 */
const SERIALS_PER_MS = 1024;
const SERIAL_DIGITS = 11;
const SUFFIX_DIGITS = 5;
const ID = /^[0-7][0-9a-v]{15}$/;

export function nextSerial(last: number, now: number): number {
  return Math.max(last + 1, now * SERIALS_PER_MS);
}

/** The random suffix keeps a mistyped id, or one from another store, from naming a run here. */
export function newId(serial: number): string {
  const suffix = Math.floor(Math.random() * 32 ** SUFFIX_DIGITS);
  return sortable(serial) + suffix.toString(32).padStart(SUFFIX_DIGITS, '0');
}

export function isId(text: string): boolean {
  return ID.test(text);
}

/** Takes an id or the result of `idBound`. */
export function serialOf(id: string): number {
  return Number.parseInt(id.slice(0, SERIAL_DIGITS), 32);
}

/** Sorts after every id made before `time`, and before every other. */
export function idBound(time: number): string {
  return sortable(Math.min(Math.max(0, Math.ceil(time)) * SERIALS_PER_MS, Number.MAX_SAFE_INTEGER));
}

/** Text that sorts as the whole number does. */
export function sortable(value: number): string {
  return value.toString(32).padStart(SERIAL_DIGITS, '0');
}
