import type { z } from 'zod';
import { COERCE, LENIENT, REFINED } from '../keywords.js';
import { isNode, propertiesOf, type SchemaNode } from '../walk.js';
import { isMarked, type ZodSchema } from '../zod-marks.js';
import { foreignPart, notJson, untraceableMark } from './schema-problem.js';
import { correctDefaults } from './zod4-defaults.js';
import { checksOf, describeString } from './zod4-strings.js';

const NO_JSON_FORM = new Set([
  'bigint',
  'symbol',
  'undefined',
  'void',
  'date',
  'nan',
  'custom',
  'function',
  'map',
  'set',
]);
const DESCRIBED_CHECKS =
  /^(greater_than|less_than|multiple_of|number_format|(min|max)_length|length_equals|meta|describe)$/;
const BOUNDS = ['minimum', 'maximum', 'exclusiveMinimum', 'exclusiveMaximum', 'multipleOf', 'minItems', 'maxItems'];

/** Recognises any copy of zod 4, without loading one. */
export function isZod4(schema: unknown): schema is ZodSchema & z.core.$ZodType {
  return isNode(schema) && '_zod' in schema;
}

/** Gives a function that converts the schema with zod's own converter, and adds what that leaves out. */
export async function zod4Converter(schema: ZodSchema & z.core.$ZodType): Promise<() => unknown> {
  const parts = new Set<ZodSchema>();
  refuseForeignParts(schema, [], parts);
  const override = (made: { zodSchema: unknown; jsonSchema: SchemaNode; path: (string | number)[] }): void => {
    if (isZod4(made.zodSchema)) complete(made.zodSchema, made.jsonSchema, made.path);
  };
  const params = { io: 'input', unrepresentable: 'any', override } as const;
  // The schema's own copy of zod knows it best, and is loaded already. Only zod/mini and early versions lack the method.
  const { toJSONSchema } = schema as z.core.$ZodType as Partial<z.ZodType>;
  if (toJSONSchema && [...parts].every((part) => 'toJSONSchema' in part))
    return () => toJSONSchema.call(schema, params);
  const zod = await import('zod');
  return () => zod.toJSONSchema(schema, params);
}

function complete(schema: ZodSchema, node: SchemaNode, path: readonly (string | number)[]): void {
  const { def } = schema._zod;
  const checks = checksOf(schema);
  const fields = path.filter((_, index) => path[index - 1] === 'properties').map(String);
  if (def.coerce && (def.type === 'date' || def.type === 'bigint')) {
    Object.assign(node, { type: ['string', 'number'], [REFINED]: true });
  } else if (NO_JSON_FORM.has(String(def.type))) throw notJson(`z.${def.type}()`, fields);
  else if (def.coerce) node[COERCE] = true;

  if (def.type === 'string') describeString(checks, node);
  else if (checks.some(({ check }) => !DESCRIBED_CHECKS.test(String(check)))) node[REFINED] = true;
  if (def.type !== 'string' && checks.some(({ check }) => check === 'overwrite')) {
    for (const bound of BOUNDS) delete node[bound];
  }
  if (def.type === 'template_literal') {
    describeString([{ check: 'string_format', format: 'regex', pattern: Reflect.get(schema._zod, 'pattern') }], node);
  }
  if (def.type === 'catch') node[LENIENT] = true;
  correctDefaults(schema, node);
  if (def.type === 'pipe') completePipe(def.in as ZodSchema, def.out as ZodSchema, node, path.length === 0);
  if (isMarked(schema)) node.secret = true;
}

/** Zod describes only one half of a pipe, and would drop the marks of the other. */
function completePipe(first: ZodSchema, second: ZodSchema, node: SchemaNode, isRoot: boolean): void {
  node[REFINED] = true;
  if (first._zod.def.type === 'transform') {
    node[LENIENT] = true;
    if (holdsMark(first)) node.secret = true;
    return;
  }
  if (!holdsMark(second)) return;
  const secretFields = first._zod.def.type === 'object' ? markedFields(second) : undefined;
  const properties = propertiesOf(node);
  if (secretFields?.every((name) => isNode(properties[name]))) {
    const marked = secretFields.map((name) => [name, { ...(properties[name] as SchemaNode), secret: true }]);
    node.properties = { ...properties, ...Object.fromEntries(marked) };
  } else if (isRoot && !isMarked(second)) {
    throw untraceableMark();
  } else node.secret = true;
}

/** The fields that hold an object's marks. Undefined if it is no object, or is marked in some other way. */
function markedFields(schema: ZodSchema): string[] | undefined {
  const { type, shape, catchall } = schema._zod.def;
  if (type !== 'object' || isMarked(schema) || (isZod4(catchall) && holdsMark(catchall))) return undefined;
  return Object.entries(shape as Record<string, ZodSchema>).flatMap(([name, field]) => (holdsMark(field) ? name : []));
}

function holdsMark(schema: ZodSchema, seen = new Set<unknown>()): boolean {
  if (seen.has(schema)) return false;
  seen.add(schema);
  return isMarked(schema) || partsOf(schema).some(([, part]) => isZod4(part) && holdsMark(part, seen));
}

function refuseForeignParts(schema: ZodSchema, fields: readonly string[], seen: Set<ZodSchema>): void {
  if (seen.has(schema)) return;
  seen.add(schema);
  for (const [name, part] of partsOf(schema)) {
    const inner = name === undefined ? fields : [...fields, name];
    if (!isZod4(part)) throw foreignPart('zod 4', inner);
    refuseForeignParts(part, inner, seen);
  }
}

/** The schemas that this one is built from, each with its name if it is a field. */
function partsOf({ _zod }: ZodSchema): [string | undefined, unknown][] {
  const { type, shape, innerType, element, options, items, rest, left, right, keyType, valueType, catchall, out } =
    _zod.def;
  const lazy = type === 'lazy' ? Reflect.get(_zod, 'innerType') : undefined;
  const unnamed = [
    innerType,
    element,
    options,
    items,
    rest,
    left,
    right,
    keyType,
    valueType,
    catchall,
    _zod.def.in,
    out,
    lazy,
  ];
  return [
    ...Object.entries(isNode(shape) ? shape : {}),
    ...unnamed.flat().flatMap((part): [undefined, unknown][] => (part ? [[undefined, part]] : [])),
  ];
}
