import { isRecord } from './option-reader.js';

export type SchemaNode = Record<string, unknown>;

const BY_NAME = ['properties', 'patternProperties', '$defs', 'definitions', 'dependentSchemas', 'dependencies'];
/** Keywords whose schemas describe a value inside this one, or stand alone. */
const INNER = [
  'properties',
  'patternProperties',
  'additionalProperties',
  'items',
  'prefixItems',
  '$defs',
  'definitions',
];
const ALTERNATIVES = ['anyOf', 'oneOf'];
/** Keywords whose schemas each add to the description of this same value. */
const ADDITIONS = ['allOf', 'then', 'else', 'dependentSchemas', 'dependencies'];
const TESTS = ['if', 'not', 'contains'];
const ABOUT_OTHERS = ['additionalProperties', 'unevaluatedProperties', 'patternProperties', 'propertyNames'];

export function subschemas(
  node: SchemaNode,
  keywords = [...INNER, ...ALTERNATIVES, ...ADDITIONS, ...TESTS],
): SchemaNode[] {
  return keywords.flatMap((keyword) => {
    const value = node[keyword];
    return (BY_NAME.includes(keyword) && isRecord(value) ? Object.values(value) : [value].flat()).filter(isRecord);
  });
}

/** The fields that a schema lists for its top level. */
export function fieldNames(root: SchemaNode): string[] {
  return [...partsOf(root, root)].flatMap((part) => Object.keys(part.properties ?? {}));
}

/**
 * Forbids unlisted fields in objects that list some and say nothing of others. A schema that is only a part of an
 * object's description stays open, since it would refuse the fields of the other parts; the whole is closed instead.
 */
export function closeObjects(root: SchemaNode): void {
  const all = reach(root, (node) => subschemas(node));
  const partial = new Set<SchemaNode>();
  for (const node of all) {
    const parts = subschemas(node, [...ADDITIONS, ...TESTS]);
    if (isComposite(node)) parts.push(...subschemas(node, ALTERNATIVES), ...target(node, root));
    for (const part of parts) {
      for (const inner of reach(part, (next) => [...subschemas(next), ...target(next, root)])) partial.add(inner);
    }
  }
  const closings = [...all].flatMap((node): [SchemaNode, string][] => {
    if (partial.has(node) || !isComposite(node)) return [];
    const parts = [...partsOf(node, root)];
    if (!parts.some((part) => part.properties)) return [];
    if (parts.some((part) => ABOUT_OTHERS.some((keyword) => keyword in part))) return [];
    const listsAll = parts.every((part) => part === node || !part.properties);
    return [[node, listsAll ? 'additionalProperties' : 'unevaluatedProperties']];
  });
  for (const [node, keyword] of closings) node[keyword] = false;
}

/** Whether it says something of an object itself, and does not merely choose among or refer to whole descriptions. */
function isComposite(node: SchemaNode): boolean {
  return isRecord(node.properties) || subschemas(node, ADDITIONS).length > 0;
}

/** The node, and every schema that describes the same value. */
function partsOf(node: SchemaNode, root: SchemaNode): Set<SchemaNode> {
  return reach(node, (part) => [...subschemas(part, [...ALTERNATIVES, ...ADDITIONS]), ...target(part, root)]);
}

function reach(start: SchemaNode, next: (node: SchemaNode) => SchemaNode[]): Set<SchemaNode> {
  const found = new Set([start]);
  for (const node of found) for (const other of next(node)) found.add(other);
  return found;
}

function target({ $ref }: SchemaNode, root: SchemaNode): SchemaNode[] {
  if (typeof $ref !== 'string' || !/^#(\/|$)/.test($ref)) return [];
  let node: unknown = root;
  for (const key of $ref.split('/').slice(1)) {
    node = (node as SchemaNode | undefined)?.[decodeURIComponent(key).replaceAll('~1', '/').replaceAll('~0', '~')];
  }
  return isRecord(node) ? [node] : [];
}
