// The one place that knows how the parts of a JSON Schema hang together. The node, the loader, the CLI and the panel
// all read schemas through it, so it imports nothing and runs in a browser.

export type SchemaNode = Record<string, unknown>;

/** Keywords whose schemas describe a value inside this one. */
const INNER = [
  ...['properties', 'patternProperties', 'additionalProperties', 'unevaluatedProperties', 'propertyNames'],
  ...['prefixItems', 'items', 'additionalItems', 'unevaluatedItems', 'contains'],
];
/** Keywords that offer several descriptions of this same value. */
export const ALTERNATIVES = ['anyOf', 'oneOf'];
/** Keywords whose schemas each add to the description of this same value, always or on a condition. */
export const ADDITIONS = ['allOf', 'then', 'else', 'dependentSchemas', 'dependencies'];
/** Keywords whose schemas only ask a question about this same value. */
export const TESTS = ['if', 'not'];
export const DEFINITIONS = ['$defs', 'definitions'];

const APPLIED = [...INNER, ...ALTERNATIVES, ...ADDITIONS, ...TESTS];
const BY_NAME = new Set(['properties', 'patternProperties', 'dependentSchemas', 'dependencies', ...DEFINITIONS]);
const ROOT_URI = 'schema://task/input';

export function isNode(value: unknown): value is SchemaNode {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** The schemas directly under some of a node's keywords. It leaves out the schemas `true` and `false`. */
export function subschemas(node: SchemaNode, keywords: readonly string[] = [...APPLIED, ...DEFINITIONS]): SchemaNode[] {
  return keywords.flatMap((keyword) => {
    const value = node[keyword];
    if (value === undefined) return [];
    return (BY_NAME.has(keyword) && isNode(value) ? Object.values(value) : [value].flat()).filter(isNode);
  });
}

/** A copy of a node in which each schema that it applies is replaced. */
export function mapSubschemas(node: SchemaNode, replace: (child: SchemaNode) => SchemaNode): SchemaNode {
  const one = (value: unknown): unknown => (isNode(value) ? replace(value) : value);
  const copy = { ...node };
  for (const keyword of APPLIED) {
    const value = node[keyword];
    if (Array.isArray(value)) copy[keyword] = value.map(one);
    else if (!isNode(value)) continue;
    else if (!BY_NAME.has(keyword)) copy[keyword] = replace(value);
    else copy[keyword] = Object.fromEntries(Object.entries(value).map(([name, child]) => [name, one(child)]));
  }
  return copy;
}

export function propertiesOf(node: SchemaNode): Record<string, unknown> {
  return isNode(node.properties) ? node.properties : {};
}

export function requiredOf(node: SchemaNode): string[] {
  return Array.isArray(node.required) ? node.required : [];
}

/** The starting nodes and all that `next` leads to, each once. */
export function reach(start: Iterable<SchemaNode>, next: (node: SchemaNode) => SchemaNode[]): SchemaNode[] {
  const found = new Set(start);
  for (const node of found) for (const other of next(node)) found.add(other);
  return [...found];
}

/** Answers questions about one schema. It remembers some answers, so make another after changing the schema. */
export class SchemaWalker {
  private readonly byUri = new Map<string, SchemaNode>();
  private readonly baseUris = new Map<SchemaNode, string>();
  private readonly secretHolders = new Map<SchemaNode, boolean>();

  constructor(readonly root: SchemaNode) {
    this.byUri.set(ROOT_URI, root);
    this.index(root, ROOT_URI);
  }

  /** What a node refers to. It is empty if the node has no reference, or one that leads nowhere. */
  target(node: SchemaNode): SchemaNode[] {
    const found = this.resolve(node);
    return isNode(found) ? [found] : [];
  }

  /** As `target`, but it also gives the schemas `true` and `false`. */
  resolve(node: SchemaNode): unknown {
    const reference = node.$ref ?? node.$dynamicRef;
    if (typeof reference !== 'string') return undefined;
    const uri = absolute(reference, this.baseUris.get(node) ?? ROOT_URI);
    const [document = '', fragment = ''] = uri.split('#');
    if (!fragment.startsWith('/')) return this.byUri.get(uri);
    let found: unknown = this.byUri.get(document);
    for (const escaped of fragment.split('/').slice(1)) {
      const key = decodeURIComponent(escaped).replaceAll('~1', '/').replaceAll('~0', '~');
      found = typeof found === 'object' && found !== null && Object.hasOwn(found, key) ? Reflect.get(found, key) : null;
    }
    return found ?? undefined;
  }

  /** Every node of the schema, used or not. */
  all(): SchemaNode[] {
    return reach([this.root], (node) => [...subschemas(node), ...this.target(node)]);
  }

  /** The nodes, and every schema that applies to their value or to a value inside it. */
  within(nodes: Iterable<SchemaNode>): SchemaNode[] {
    return reach(nodes, (node) => [...subschemas(node, APPLIED), ...this.target(node)]);
  }

  /** The nodes, and every schema that describes the same value through a reference or one of `keywords`. */
  parts(nodes: Iterable<SchemaNode>, keywords: readonly string[] = [...ALTERNATIVES, ...ADDITIONS]): SchemaNode[] {
    return reach(nodes, (node) => [...this.target(node), ...subschemas(node, keywords)]);
  }

  /** The fields that any part of the nodes lists, each with its schemas. */
  fields(nodes: Iterable<SchemaNode> = [this.root]): Map<string, SchemaNode[]> {
    const fields = new Map<string, SchemaNode[]>();
    for (const [name, schema] of this.parts(nodes).flatMap((part) => Object.entries(propertiesOf(part)))) {
      fields.set(name, [...(fields.get(name) ?? []), ...(isNode(schema) ? [schema] : [])]);
    }
    return fields;
  }

  /** The schemas that one node, without its other parts, applies to a field or an item. */
  children(node: SchemaNode, key: string | number): SchemaNode[] {
    if (typeof key === 'number') {
      const placed: unknown = Array.isArray(node.prefixItems) ? node.prefixItems[key] : undefined;
      const child = placed ?? node.items ?? node.unevaluatedItems;
      return isNode(child) ? [child] : [];
    }
    const listed = listedAs(node, key);
    if (listed.length > 0) return listed.filter(isNode);
    if (node.additionalProperties !== undefined) return subschemas(node, ['additionalProperties']);
    if (!isNode(node.unevaluatedProperties)) return [];
    const evaluated = this.parts([node], ['allOf']).some((part) => listedAs(part, key).length > 0);
    return evaluated ? [] : [node.unevaluatedProperties];
  }

  /** The value of a field that is left out, or undefined if the schema gives none. */
  defaultOf(node: SchemaNode): unknown {
    return this.parts([node], ['allOf', ...ALTERNATIVES]).find((part) => part.default !== undefined)?.default;
  }

  /** Whether the node's value, or anything inside it, may be secret. */
  holdsSecret(node: SchemaNode): boolean {
    let holds = this.secretHolders.get(node);
    if (holds === undefined) {
      holds = this.within([node]).some((part) => part.secret === true);
      this.secretHolders.set(node, holds);
    }
    return holds;
  }

  private index(node: SchemaNode, outerBase: string): void {
    const id = typeof node.$id === 'string' ? absolute(node.$id, outerBase) : undefined;
    const base = id?.split('#')[0] ?? outerBase;
    if (id !== undefined) this.byUri.set(id, node);
    const anchor = node.$anchor ?? node.$dynamicAnchor;
    if (typeof anchor === 'string') this.byUri.set(`${base}#${anchor}`, node);
    this.baseUris.set(node, base);
    for (const child of subschemas(node)) this.index(child, base);
  }
}

function listedAs(node: SchemaNode, key: string): unknown[] {
  const properties = propertiesOf(node);
  const listed = Object.hasOwn(properties, key) ? [properties[key]] : [];
  if (!isNode(node.patternProperties)) return listed;
  const matching = Object.entries(node.patternProperties).filter(([pattern]) => new RegExp(pattern, 'u').test(key));
  return [...listed, ...matching.map(([, schema]) => schema)];
}

function absolute(reference: string, base: string): string {
  const uri = reference.startsWith('#')
    ? base + reference
    : URL.canParse(reference, base)
      ? new URL(reference, base).href
      : reference;
  return uri.replace(/#$/, '');
}
