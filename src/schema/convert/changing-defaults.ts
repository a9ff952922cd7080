import { type SchemaNode, SchemaWalker } from '../walk.js';

/** Changes the year, the month, the day, the weekday and the time of day. */
const CLOCK_SHIFT_MS = 401 * 86_400_000 + 13 * 3_600_000 + 61_001;

/**
 * Removes defaults such as a random id or today's date, which must be computed for each run and not once, at load. Zod
 * does not show which defaults are functions, so this converts the schema again at another date, and compares.
 */
export function dropChangingDefaults(root: SchemaNode, convertAgain: () => SchemaNode): void {
  const nodes = new SchemaWalker(root).all();
  if (nodes.every((node) => node.default === undefined)) return;
  const others = new SchemaWalker(atAnotherDate(convertAgain)).all();
  for (const [index, node] of nodes.entries()) {
    if (JSON.stringify(node.default) !== JSON.stringify(others[index]?.default)) delete node.default;
  }
}

/** `work` is synchronous, so no other code sees the shifted clock. */
function atAnotherDate<Result>(work: () => Result): Result {
  const real = Date;
  const now = (): number => real.now() + CLOCK_SHIFT_MS;
  globalThis.Date = new Proxy(real, {
    construct: (target, given, subclass) => Reflect.construct(target, given.length > 0 ? given : [now()], subclass),
    get: (target, key) => (key === 'now' ? now : Reflect.get(target, key)),
  });
  try {
    return work();
  } finally {
    globalThis.Date = real;
  }
}
