export function fold(name: string): string {
  return name
    .normalize('NFKC')
    .toLowerCase()
    .replace(/[\s_-]+/g, '');
}

/**
 * The positions in `names` that mean `wanted`: those spelt the same if there are any, otherwise those that differ only
 * in case, spaces, hyphens and underscores. More than one is ambiguous.
 */
export function matchName(wanted: string, names: readonly string[]): number[] {
  const where = (test: (name: string) => boolean): number[] => names.flatMap((name, at) => (test(name) ? [at] : []));
  const exact = where((name) => name === wanted);
  const folded = fold(wanted);
  return exact.length > 0 || folded === '' ? exact : where((name) => fold(name) === folded);
}
