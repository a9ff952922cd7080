import { LENIENT, REFINED } from '../keywords.js';
import { isNode, type SchemaNode } from '../walk.js';
import { choiceOf, Definitions, isPlainJson, withoutDefault } from './node-builder.js';
import { foreignPart, notJson, untraceableMark } from './schema-problem.js';
import { applyActions, type Valibot } from './valibot-pipe.js';

const OPTIONAL = new Set(['optional', 'exact_optional', 'nullish']);

export function isValibot(schema: unknown): schema is Valibot {
  return isNode(schema) && schema.kind === 'schema' && typeof schema.type === 'string' && '~run' in schema;
}

export function fromValibot(root: Valibot): SchemaNode {
  const definitions = new Definitions();
  return definitions.attachTo(convert(root, [], definitions, true));
}

function convert(schema: unknown, fields: readonly string[], definitions: Definitions, isRoot = false): SchemaNode {
  if (!isValibot(schema)) throw foreignPart('Valibot', fields);
  const [first = schema, ...actions] = flatten(schema);
  const node = describe(first, fields, definitions);
  const unread = applyActions(node, actions);
  if (node.secret !== true && holdsMark(unread, new Set())) {
    if (isRoot) {
      throw untraceableMark();
    }
    node.secret = true;
  }
  if (schema.fallback !== undefined || first.fallback !== undefined) node[LENIENT] = true;
  return node;
}

function flatten(item: Valibot): Valibot[] {
  return Array.isArray(item.pipe) ? item.pipe.flatMap(flatten) : [item];
}

function describe(schema: Valibot, fields: readonly string[], definitions: Definitions): SchemaNode {
  const inner = (part: unknown): SchemaNode => convert(part, fields, definitions);
  const each = (parts: unknown): SchemaNode[] => (parts as unknown[]).map(inner);
  const { type } = schema;
  const rest = schema.rest
    ? inner(schema.rest)
    : type.startsWith('strict_')
      ? false
      : type.startsWith('loose_') || undefined;
  switch (type) {
    case 'string':
    case 'number':
    case 'boolean':
    case 'null':
      return { type };
    case 'any':
    case 'unknown':
      return {};
    case 'never':
    case 'undefined':
      return { not: {} };
    case 'literal':
      return choiceOf([schema.literal].filter(isPlainJson));
    case 'picklist':
    case 'enum':
      return choiceOf((schema.options as unknown[]).filter(isPlainJson));
    case 'array':
      return { type, items: inner(schema.item) };
    case 'tuple':
    case 'loose_tuple':
    case 'strict_tuple':
    case 'tuple_with_rest': {
      const items = schema.items as Valibot[];
      return {
        type: 'array',
        prefixItems: each(items),
        minItems: items.findLastIndex((item) => !mayBeMissing(item)) + 1,
        items: rest,
      };
    }
    case 'object':
    case 'loose_object':
    case 'strict_object':
    case 'object_with_rest': {
      const entries = Object.entries(schema.entries as Record<string, Valibot>);
      const properties = Object.fromEntries(
        entries.map(([name, field]) => [name, convert(field, [...fields, name], definitions)]),
      );
      const required = entries.flatMap(([name, field]) => (mayBeMissing(field) ? [] : name));
      return { type: 'object', properties, required, additionalProperties: rest };
    }
    case 'record':
      return { type: 'object', propertyNames: inner(schema.key), additionalProperties: inner(schema.value) };
    case 'union':
    case 'variant':
      return { anyOf: each(schema.options).map(withoutDefault) };
    case 'intersect':
      return { allOf: each(schema.options) };
    case 'optional':
    case 'exact_optional':
      return { ...withoutDefault(inner(schema.wrapped)), default: defaultOf(schema) };
    case 'nullable':
    case 'nullish':
      return {
        anyOf: [withoutDefault(inner(schema.wrapped)), { type: 'null' }],
        default: type === 'nullish' ? defaultOf(schema) : undefined,
      };
    case 'undefinedable':
      return inner(schema.wrapped);
    case 'non_optional':
    case 'non_nullable':
    case 'non_nullish':
      return { ...inner(schema.wrapped), [REFINED]: true };
    case 'lazy':
      return definitions.reference(schema.getter, () => inner((schema.getter as () => unknown)()));
    default:
      throw notJson(`v.${type}()`, fields);
  }
}

function mayBeMissing(schema: Valibot): boolean {
  return OPTIONAL.has(schema.type) || schema.fallback !== undefined;
}

function defaultOf(schema: Valibot): unknown {
  const value = typeof schema.default === 'function' ? (schema.async ? undefined : schema.default()) : schema.default;
  return isPlainJson(value) ? value : undefined;
}

/** Searches the plain objects that schemas and actions are, so it finds a mark in a kind of schema that is not read. */
function holdsMark(value: unknown, seen: Set<unknown>): boolean {
  if (typeof value !== 'object' || value === null || seen.has(value)) return false;
  seen.add(value);
  if (isNode(value) && isNode(value.metadata) && value.metadata.secret === true) return true;
  if (isValibot(value) && value.type === 'lazy' && !seen.has(value.getter)) {
    if (holdsMark((value.getter as () => unknown)(), seen.add(value.getter))) return true;
  }
  return Object.values(value).some((part) => holdsMark(part, seen));
}
