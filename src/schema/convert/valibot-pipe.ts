import { REFINED } from '../keywords.js';
import { affixCheck, isRewrite, patternCheck, type Step } from '../steps.js';
import { isNode, type SchemaNode } from '../walk.js';
import { addDivisor, addSteps, tighten } from './node-builder.js';

/** A Valibot schema or action. Both are plain objects. */
export interface Valibot extends Record<string, unknown> {
  readonly kind: 'schema' | 'validation' | 'transformation' | 'metadata';
  readonly type: string;
}

const REWRITES: Readonly<Record<string, string>> = {
  trim: 'trim',
  trim_start: 'trimStart',
  trim_end: 'trimEnd',
  to_lower_case: 'toLowerCase',
  to_upper_case: 'toUpperCase',
};
const FORMATS: Readonly<Record<string, string>> = {
  iso_date: 'date',
  iso_time: 'time',
  iso_time_second: 'time',
  iso_date_time: 'datetime',
  iso_timestamp: 'date-time',
  rfc_email: 'email',
};
const BOUNDS: Readonly<Record<string, string>> = {
  min_value: 'minimum',
  max_value: 'maximum',
  gt_value: 'exclusiveMinimum',
  lt_value: 'exclusiveMaximum',
};

/**
 * Adds a pipe's actions to the node of its first schema. Checks count only up to the first transform that the plugin's
 * code makes, since those after it are about another value.
 * @returns What the pipe holds from that transform on.
 */
export function applyActions(node: SchemaNode, actions: readonly Valibot[]): Valibot[] {
  const end = actions.findIndex(
    (action) => action.kind === 'schema' || (action.kind === 'transformation' && !isHarmless(action, node)),
  );
  const steps: Step[] = [];
  for (const action of actions.slice(0, end < 0 ? undefined : end)) {
    if (action.kind === 'metadata' || action.type === 'brand' || action.type === 'readonly') continue;
    if (node.type === 'string') steps.push(...stringSteps(action));
    else if (!addBound(node, action)) node[REFINED] = true;
  }
  addSteps(node, steps);
  for (const { kind, description, title, examples, metadata } of actions) {
    if (kind !== 'metadata') continue;
    const given = { description, title, examples, ...(isNode(metadata) ? metadata : {}) } as SchemaNode;
    for (const key of ['description', 'title', 'examples', 'secret']) node[key] = given[key] ?? node[key];
  }
  if (end < 0) return [];
  node[REFINED] = true;
  return actions.slice(end);
}

function isHarmless(action: Valibot, node: SchemaNode): boolean {
  return (
    action.type === 'brand' || action.type === 'readonly' || (node.type === 'string' && isRewrite(rewriteOf(action)))
  );
}

function rewriteOf({ type, form }: Valibot): unknown {
  return type === 'normalize' ? (form ?? 'NFC') : REWRITES[type];
}

function lengthsOf({ type, requirement }: Valibot): { least?: number; most?: number } | undefined {
  const count = Number(requirement);
  const lengths = {
    min_length: { least: count },
    max_length: { most: count },
    length: { least: count, most: count },
    non_empty: { least: 1 },
  };
  return lengths[type as keyof typeof lengths];
}

function stringSteps(action: Valibot): Step[] {
  const { type, requirement, message } = action;
  const rewrite = rewriteOf(action);
  if (isRewrite(rewrite)) return [rewrite];
  const lengths = lengthsOf(action);
  if (lengths) {
    const { least, most } = lengths;
    return [
      ...(least === undefined ? [] : [{ minLength: least, units: true }]),
      ...(most === undefined ? [] : [{ maxLength: most }]),
    ];
  }
  if (type === 'url') return [{ format: 'uri' }];
  if (type === 'starts_with') return [affixCheck('start with', String(requirement))];
  if (type === 'ends_with') return [affixCheck('end with', String(requirement))];
  if (type === 'includes') return [affixCheck('contain', String(requirement))];
  if (!(requirement instanceof RegExp)) return ['refine'];
  return [
    type === 'regex' ? patternCheck(requirement, undefined, message) : patternCheck(requirement, FORMATS[type] ?? type),
  ];
}

/** Returns whether JSON Schema can say what the action checks. */
function addBound(node: SchemaNode, action: Valibot): boolean {
  const { type, requirement } = action;
  const lengths = node.type === 'array' ? lengthsOf(action) : undefined;
  const isNumber = node.type === 'number' || node.type === 'integer';
  const bound = BOUNDS[type];
  if (lengths) {
    tighten(node, 'minItems', lengths.least ?? Infinity);
    tighten(node, 'maxItems', lengths.most ?? Infinity);
  } else if (isNumber && bound) tighten(node, bound, Number(requirement));
  else if (isNumber && type === 'multiple_of') addDivisor(node, requirement);
  else if (isNumber && (type === 'integer' || type === 'safe_integer')) node.type = 'integer';
  else return false;
  return true;
}
