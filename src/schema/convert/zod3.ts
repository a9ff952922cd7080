import type { z } from 'zod/v3';
import { COERCE, LENIENT, REFINED } from '../keywords.js';
import { affixCheck, isRewrite, patternCheck, type Step } from '../steps.js';
import { isNode, type SchemaNode } from '../walk.js';
import { addDivisor, addSteps, choiceOf, Definitions, isPlainJson, tighten, withoutDefault } from './node-builder.js';
import { foreignPart, notJson } from './schema-problem.js';

export function isZod3(schema: unknown): schema is z.ZodTypeAny {
  return isNode(schema) && !('_zod' in schema) && isNode(schema._def) && typeof schema._def.typeName === 'string';
}

export function fromZod3(root: z.ZodTypeAny): SchemaNode {
  const definitions = new Definitions();
  return definitions.attachTo(convert(root, [], definitions));
}

function convert(schema: unknown, fields: readonly string[], definitions: Definitions): SchemaNode {
  if (!isZod3(schema)) throw foreignPart('zod 3', fields);
  const node = describe(schema, fields, definitions);
  const { description, coerce } = schema._def;
  if (coerce && !node[REFINED]) node[COERCE] = true;
  return description === undefined ? node : { ...node, description };
}

function describe(schema: z.ZodTypeAny, fields: readonly string[], definitions: Definitions): SchemaNode {
  const def = schema._def;
  const inner = (part: unknown): SchemaNode => convert(part, fields, definitions);
  switch (def.typeName) {
    case 'ZodString': {
      const node = { type: 'string', [COERCE]: def.coerce || undefined };
      addSteps(node, def.checks.flatMap(stringSteps));
      return node;
    }
    case 'ZodNumber':
      return numberNode(def.checks);
    case 'ZodBoolean':
      return { type: 'boolean' };
    case 'ZodNull':
      return { type: 'null' };
    case 'ZodAny':
    case 'ZodUnknown':
      return {};
    case 'ZodNever':
    case 'ZodUndefined':
      return { not: {} };
    case 'ZodLiteral':
      return choiceOf([def.value].filter(isPlainJson));
    case 'ZodEnum':
      return choiceOf(def.values);
    case 'ZodNativeEnum':
      // A numeric enum also maps each number back to its name.
      return choiceOf(Object.values<string>(def.values).filter((value) => typeof def.values[value] !== 'number'));
    case 'ZodArray': {
      const [minItems, maxItems] = [def.minLength, def.maxLength].map((bound) => (def.exactLength ?? bound)?.value);
      return { type: 'array', items: inner(def.type), minItems, maxItems };
    }
    case 'ZodTuple':
      return {
        type: 'array',
        prefixItems: def.items.map(inner),
        minItems: def.items.length,
        items: def.rest ? inner(def.rest) : false,
      };
    case 'ZodObject': {
      const shape = Object.entries<z.ZodTypeAny>(def.shape());
      const properties = Object.fromEntries(
        shape.map(([name, field]) => [name, convert(field, [...fields, name], definitions)]),
      );
      const required = shape.flatMap(([name, field]) => (mayBeMissing(field) ? [] : name));
      const others = def.unknownKeys === 'strip' ? undefined : def.unknownKeys === 'passthrough';
      const additionalProperties = def.catchall._def.typeName === 'ZodNever' ? others : inner(def.catchall);
      return { type: 'object', properties, required, additionalProperties };
    }
    case 'ZodRecord':
      return { type: 'object', propertyNames: inner(def.keyType), additionalProperties: inner(def.valueType) };
    case 'ZodUnion':
      return { anyOf: def.options.map(inner) };
    case 'ZodDiscriminatedUnion':
      return { oneOf: [...def.options.values()].map(inner) };
    case 'ZodIntersection':
      return { allOf: [inner(def.left), inner(def.right)] };
    case 'ZodNullable':
      return { anyOf: [inner(def.innerType), { type: 'null' }] };
    case 'ZodOptional':
      // Unlike zod 4, this answers for a missing value itself, so a default inside it never applies.
      return withoutDefault(inner(def.innerType));
    case 'ZodDefault':
      return withDefault(inner(def.innerType), def.defaultValue());
    case 'ZodCatch':
      return { ...inner(def.innerType), [LENIENT]: true };
    case 'ZodEffects':
      return { ...inner(def.schema), [def.effect.type === 'preprocess' ? LENIENT : REFINED]: true };
    case 'ZodPipeline':
      return { ...inner(def.in), [REFINED]: true };
    case 'ZodBranded':
      return inner(def.type);
    case 'ZodReadonly':
      return inner(def.innerType);
    case 'ZodLazy':
      return definitions.reference(def.getter, () => inner(def.getter()));
    default:
      if (def.coerce) return { type: ['string', 'number'], [REFINED]: true };
      throw notJson(`z.${def.typeName.slice(3).toLowerCase()}()`, fields);
  }
}

function withDefault(node: SchemaNode, value: unknown): SchemaNode {
  return isPlainJson(value) ? { ...withoutDefault(node), default: value } : withoutDefault(node);
}

/** Zod's own `isOptional` would run the plugin's refinements. */
function mayBeMissing({ _def: def }: z.ZodTypeAny): boolean {
  if (/^Zod(Optional|Default|Catch|Any|Unknown|Undefined)$/.test(def.typeName) || def.effect?.type === 'preprocess')
    return true;
  if (def.typeName === 'ZodUnion') return def.options.some(mayBeMissing);
  if (def.typeName === 'ZodBoolean') return def.coerce;
  const wrapped = def.innerType ?? def.schema ?? def.in ?? (def.typeName === 'ZodBranded' ? def.type : def.getter?.());
  return wrapped !== undefined && mayBeMissing(wrapped);
}

function numberNode(checks: readonly z.ZodNumberCheck[]): SchemaNode {
  const node: SchemaNode = { type: 'number' };
  for (const check of checks) {
    if (check.kind === 'int') node.type = 'integer';
    if (check.kind === 'multipleOf') addDivisor(node, check.value);
    if (check.kind === 'min') tighten(node, check.inclusive ? 'minimum' : 'exclusiveMinimum', check.value);
    if (check.kind === 'max') tighten(node, check.inclusive ? 'maximum' : 'exclusiveMaximum', check.value);
  }
  return node;
}

function stringSteps(check: z.ZodStringCheck): Step[] {
  switch (check.kind) {
    case 'min':
      return [{ minLength: check.value, units: true }];
    case 'max':
      return [{ maxLength: check.value }];
    case 'length':
      return [{ minLength: check.value, units: true }, { maxLength: check.value }];
    case 'regex':
      return [patternCheck(check.regex, undefined, check.message)];
    case 'startsWith':
      return [affixCheck('start with', check.value)];
    case 'endsWith':
      return [affixCheck('end with', check.value)];
    case 'includes':
      return [affixCheck('contain', check.value)];
    case 'url':
      return [{ format: 'uri' }];
    case 'datetime':
      return [{ format: 'date-time' }];
    case 'ip':
    case 'cidr':
      return [{ format: check.kind + (check.version ?? '') }];
    default:
      return [isRewrite(check.kind) ? check.kind : { format: check.kind }];
  }
}
