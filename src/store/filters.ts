/** A filter on one value as a filter on a list, where absent still means any. */
export function only<T>(value: T | undefined): T[] | undefined {
  return value === undefined ? undefined : [value];
}
