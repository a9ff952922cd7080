import { REFINED, STEPS } from '../keywords.js';
import { affixCheck, isRewrite, patternCheck, type RewriteName, type Step, setSteps } from '../steps.js';
import type { SchemaNode } from '../walk.js';
import type { ZodSchema } from '../zod-marks.js';

/** The definition of one of a zod schema's checks. */
export type Check = Record<string, unknown>;

/** Zod checks these in code. The pattern that it also gives them is too strict or too lax. */
const CHECKED_IN_CODE = new Set(['ipv6', 'cidrv6', 'base64', 'base64url']);
const WITH_CHECKSUM = new Set(['credit_card', 'iban']);
/** Each of the four normal forms of Unicode writes this differently. */
const NORMAL_FORM_PROBE = '\u1e9b\u0323';

export function checksOf({ _zod: { def } }: ZodSchema): Check[] {
  const added = (def.checks as ZodSchema[] | undefined)?.map((check) => check._zod.def) ?? [];
  // A format such as `z.email()` is its own first check.
  return def.check ? [def, ...added] : added;
}

/** Describes a string's checks in their order, up to the first rewrite that only the plugin's code can make. */
export function describeString(checks: readonly Check[], node: SchemaNode): void {
  // The pattern of `file()` gets its name from metadata.
  const described = checks.map((check) =>
    stepsFor(node.format === 'file' && check.format === 'regex' ? { ...check, format: 'file' } : check),
  );
  const end = described.indexOf(undefined);
  const steps = described.slice(0, end < 0 ? undefined : end).flatMap((some) => some ?? []);
  setSteps(node, steps);
  if (end >= 0) Object.assign(node, { [STEPS]: steps, [REFINED]: true });
  // The standard keywords are for other programs, which have no flags for patterns and read them as Unicode.
  if (checks.some(({ pattern }) => pattern instanceof RegExp && !isPortable(pattern))) {
    delete node.pattern;
    delete node.allOf;
  }
}

function stepsFor(check: Check): Step[] | undefined {
  switch (check.check) {
    case 'min_length':
      return [{ minLength: Number(check.minimum) }];
    case 'max_length':
      return [{ maxLength: Number(check.maximum) }];
    case 'length_equals':
      return [{ minLength: Number(check.length) }, { maxLength: Number(check.length) }];
    case 'string_format':
      return formatSteps(check);
    case 'overwrite': {
      const rewrite = rewriteOf(check.tx as (text: string) => string);
      return rewrite && [rewrite];
    }
    case 'meta':
    case 'describe':
      return [];
    default:
      return ['refine'];
  }
}

function formatSteps(check: Check): Step[] | undefined {
  const format = String(check.format);
  if (format === 'url') {
    if (check.normalize) return undefined;
    return check.protocol || check.hostname ? [{ format: 'uri' }, 'refine', 'trim'] : [{ format: 'uri' }, 'trim'];
  }
  if (format === 'starts_with') return [affixCheck('start with', String(check.prefix))];
  if (format === 'ends_with') return [affixCheck('end with', String(check.suffix))];
  if (format === 'includes')
    return [affixCheck('contain', String(check.includes)), ...(check.position ? (['refine'] as const) : [])];
  if (!(check.pattern instanceof RegExp) || CHECKED_IN_CODE.has(format)) return [{ format }];
  const step =
    format === 'regex'
      ? patternCheck(check.pattern, undefined, ownMessage(check))
      : patternCheck(check.pattern, format);
  return WITH_CHECKSUM.has(format) ? [step, 'refine'] : [step];
}

/** Zod wraps a fixed message in a function that takes nothing. One that takes the issue may quote a secret. */
function ownMessage({ error }: Check): unknown {
  return typeof error === 'function' && error.length === 0 ? error() : undefined;
}

/** Zod keeps no name for `.trim()` and its kin, only a function of one line. */
function rewriteOf(rewrite: (text: string) => string): RewriteName | undefined {
  const [, , method, argument] = /^\(?(\w+)\)?\s*=>\s*\1\.(\w+)\((\w*)\)$/.exec(String(rewrite)) ?? [];
  if (method !== 'normalize') return argument === '' && isRewrite(method) ? method : undefined;
  const probed = rewrite(NORMAL_FORM_PROBE);
  return (['NFC', 'NFD', 'NFKC', 'NFKD'] as const).find((form) => NORMAL_FORM_PROBE.normalize(form) === probed);
}

function isPortable({ source, flags }: RegExp): boolean {
  try {
    return new RegExp(source, 'u').unicode && !/[imsv]/.test(flags);
  } catch {
    return false;
  }
}
