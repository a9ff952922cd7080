// Libraries check and rewrite text in the order written: `.trim().min(1)` refuses a blank, and `.min(1).trim()` takes
// it. JSON Schema has no order, so such text is described by a list of steps.
import { FORMATS, formatRule } from './formats.js';
import { REFINED, STEPS } from './keywords.js';
import type { SchemaNode } from './walk.js';

const REWRITES = {
  trim: (text: string) => text.trim(),
  trimStart: (text: string) => text.trimStart(),
  trimEnd: (text: string) => text.trimEnd(),
  toLowerCase: (text: string) => text.toLowerCase(),
  toUpperCase: (text: string) => text.toUpperCase(),
  NFC: (text: string) => text.normalize('NFC'),
  NFD: (text: string) => text.normalize('NFD'),
  NFKC: (text: string) => text.normalize('NFKC'),
  NFKD: (text: string) => text.normalize('NFKD'),
};

export type RewriteName = keyof typeof REWRITES;

export interface TextCheck {
  readonly minLength?: number;
  readonly maxLength?: number;
  /** Whether `minLength` counts UTF-16 units rather than characters. */
  readonly units?: boolean;
  readonly pattern?: string;
  readonly flags?: string;
  /** Beside a pattern, it only names what the pattern checks. */
  readonly format?: string;
  /** The author's own words for a refusal. */
  readonly message?: string;
}

/** `refine` stands for a check that only the plugin's code can make. */
export type Step = RewriteName | 'refine' | TextCheck;

/** The rewritten text, or the rule that it broke. */
export type StepsOutcome = string | { readonly rule: string };

export function stepsOf(node: SchemaNode): Step[] | undefined {
  return Array.isArray(node[STEPS]) ? node[STEPS] : undefined;
}

export function isRewrite(step: unknown): step is RewriteName {
  return typeof step === 'string' && Object.hasOwn(REWRITES, step);
}

export function patternCheck({ source, flags }: RegExp, format?: string, message?: unknown): TextCheck {
  return {
    pattern: source,
    flags: flags.replace('g', '') || undefined,
    format,
    message: typeof message === 'string' ? message : undefined,
  };
}

export function affixCheck(kind: 'start with' | 'end with' | 'contain', affix: string): TextCheck {
  const escaped = affix.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
  const pattern = `${kind === 'start with' ? '^' : ''}${escaped}${kind === 'end with' ? '$' : ''}`;
  return { pattern, message: `must ${kind} ${JSON.stringify(affix)}` };
}

/** Gives a node its steps, unless they say no more than its standard keywords. */
export function setSteps(node: SchemaNode, steps: readonly Step[]): void {
  const checks = steps.filter((step) => typeof step === 'object');
  const approximate = checks.some(({ format, pattern }) => format && format !== 'uri' && pattern === undefined);
  if (approximate || steps.includes('refine')) node[REFINED] = true;
  const special = checks.some(
    ({ format, pattern, units, minLength = 0 }) => format || pattern || (units && minLength > 1),
  );
  if (special || steps.some(isRewrite)) node[STEPS] = steps;
}

export function compileSteps(steps: readonly Step[]): (text: string) => StepsOutcome {
  const compiled = steps.flatMap((step) =>
    typeof step === 'object' ? compileCheck(step) : isRewrite(step) ? REWRITES[step] : [],
  );
  return (text) => {
    let current = text;
    for (const step of compiled) {
      const outcome = step(current);
      if (typeof outcome !== 'string') return outcome;
      current = outcome;
    }
    return current;
  };
}

/**
 * Gives the text to store. The library parses that again when the run starts, so it is the rewritten text only where
 * a second pass accepts it and changes nothing.
 */
export function compileRewrite(steps: readonly Step[]): ((text: string) => string) | undefined {
  const last = steps.findLastIndex(isRewrite);
  if (last < 0 || steps.slice(0, last).includes('refine')) return undefined;
  const run = compileSteps(steps);
  return (text) => {
    const once = run(text);
    return typeof once === 'string' && (once === text || run(once) === once) ? once : text;
  };
}

function compileCheck(check: TextCheck): (text: string) => StepsOutcome {
  const [fits, standardRule] = testOf(check);
  const { message } = check;
  const rule =
    message === undefined
      ? standardRule
      : message.startsWith('must ')
        ? message
        : `must satisfy ${JSON.stringify(message)}`;
  return (text) => (fits(text) ? text : { rule });
}

function testOf({
  minLength,
  maxLength,
  units,
  pattern,
  flags,
  format,
}: TextCheck): [(text: string) => boolean, string] {
  if (minLength !== undefined) {
    const fits = (text: string): boolean =>
      text.length >= minLength && (units || text.length >= 2 * minLength || [...text].length >= minLength);
    return [fits, lengthRule('least', minLength)];
  }
  if (maxLength !== undefined) {
    const fits = (text: string): boolean =>
      text.length <= maxLength || (text.length <= 2 * maxLength && [...text].length <= maxLength);
    return [fits, lengthRule('most', maxLength)];
  }
  if (pattern === undefined) return [FORMATS.get(format)?.mayFit ?? (() => true), formatRule(format)];
  const expression = new RegExp(pattern, flags);
  // Unlike `test`, `search` keeps no position between calls to a sticky expression.
  return [(text) => text.search(expression) >= 0, formatRule(format)];
}

export function lengthRule(bound: 'least' | 'most', count: number, unit = 'character'): string {
  return `must have at ${bound} ${count} ${unit}${count === 1 ? '' : 's'}`;
}

/** Converts a value as `z.coerce` does. One that cannot be converted stays as it is, and is refused for its type. */
export function coerce(type: unknown, value: unknown): unknown {
  try {
    if (type === 'string') return String(value);
    if (type === 'boolean') return Boolean(value);
    return Number.isFinite(Number(value)) ? Number(value) : value;
  } catch {
    return value;
  }
}
