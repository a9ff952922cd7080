export interface Unfit {
  readonly keys: (string | number)[];
  readonly description: string;
}

/** Finds what JSON text or a protobuf Struct would not carry faithfully. */
export function findUnfit(value: unknown, levelsLeft: number): Unfit | undefined {
  if (typeof value === 'number') {
    if (!Number.isFinite(value)) return { keys: [], description: 'must be a finite number' };
    if (mayBeRoundedId(Math.abs(value))) {
      return { keys: [], description: 'is a whole number too large to arrive exactly: send it as a string' };
    }
  } else if (typeof value === 'string') {
    if (!value.isWellFormed()) return { keys: [], description: 'is not valid Unicode' };
  } else if (typeof value === 'object' && value !== null) {
    if (levelsLeft === 0) return { keys: [], description: 'is nested too deeply: flatten it, or raise --max-nesting' };
    for (const key of Array.isArray(value) ? value.keys() : Object.keys(value)) {
      const unfit = findUnfit(key, 0) ?? findUnfit((value as Record<string, unknown>)[key], levelsLeft - 1);
      if (unfit) return { ...unfit, keys: [key, ...unfit.keys] };
    }
  }
  return undefined;
}

/**
 * Two long ids can round to one double, and would then be taken for the same input. Every number that is written out in
 * digits is suspect. Beyond those, up to the size of a 128-bit id, a short one such as 6.022e23 is taken as a quantity.
 */
function mayBeRoundedId(size: number): boolean {
  if (size < 2 ** 53) return false;
  return size < 1e21 || (size <= 2 ** 128 && Number(size.toPrecision(15)) !== size);
}
