import { MASK } from '../model/secrets.js';
import type { JsonSchema } from '../model/task-spec.js';
import { ADDITIONS, ALTERNATIVES, isNode, type SchemaNode, SchemaWalker, subschemas, TESTS } from './walk.js';

export type Keys = readonly (string | number)[];

const SAME_VALUE = [...ALTERNATIVES, ...ADDITIONS, ...TESTS];

/** Finds an input's secrets. A mark counts in any branch of a union, so that a wrong choice of branch cannot leak. */
export class SecretFinder {
  private readonly marked = new Map<SchemaNode, SchemaNode[]>();

  constructor(private readonly walker: SchemaWalker) {}

  /** The places of the secret values. If the whole input is secret, they are its fields. */
  placesIn(input: unknown): Keys[] {
    const { root } = this.walker;
    const places: Keys[] = [];
    if (this.walker.holdsSecret(root)) this.collect(this.markedParts([root]), input, [], places);
    return places[0]?.length === 0 && isNode(input) ? Object.keys(input).map((key) => [key]) : places;
  }

  /** Whether the value at a place is a secret, lies within one, or is meant to contain one. */
  touches(keys: Keys): boolean {
    let parts = this.markedParts([this.walker.root]);
    for (const key of keys) {
      if (parts.some(isSecret)) return true;
      parts = this.childParts(parts, key);
    }
    return parts.length > 0;
  }

  private collect(parts: readonly SchemaNode[], value: unknown, keys: Keys, places: Keys[]): void {
    if (parts.some(isSecret)) places.push(keys);
    else if (typeof value === 'object' && value !== null) {
      for (const key of Array.isArray(value) ? value.keys() : Object.keys(value)) {
        const inner = this.childParts(parts, key);
        if (inner.length > 0) this.collect(inner, Reflect.get(value, key), [...keys, key], places);
      }
    }
  }

  private childParts(parts: readonly SchemaNode[], key: string | number): SchemaNode[] {
    const children: SchemaNode[] = [];
    for (const part of parts) {
      children.push(...this.walker.children(part, key));
      if (typeof key === 'number' && isNode(part.contains)) children.push(part.contains);
    }
    return this.markedParts(children);
  }

  /** The schemas of one value that have a mark on or inside them. */
  private markedParts(nodes: readonly SchemaNode[]): SchemaNode[] {
    const found: SchemaNode[] = [];
    for (const node of nodes) {
      let parts = this.marked.get(node);
      if (!parts) {
        parts = this.walker.parts([node], SAME_VALUE).filter((part) => this.walker.holdsSecret(part));
        // A key cannot be masked, so secret keys make their whole object secret.
        const secretKeys = parts.some((part) =>
          subschemas(part, ['propertyNames']).some((names) => this.walker.holdsSecret(names)),
        );
        if (secretKeys) parts.push({ secret: true });
        this.marked.set(node, parts);
      }
      for (const part of parts) if (!found.includes(part)) found.push(part);
    }
    return found;
  }
}

function isSecret(node: SchemaNode): boolean {
  return node.secret === true;
}

export function valueAt(root: unknown, keys: Keys): unknown {
  return keys.reduce(
    (value, key) => (typeof value === 'object' && value !== null ? Reflect.get(value, key) : undefined),
    root,
  );
}

/** JSON text with a mask at each of the places. */
export function masked(text: string, places: readonly Keys[]): string {
  const root: unknown = JSON.parse(text);
  for (const keys of places) {
    const parent = valueAt(root, keys.slice(0, -1));
    // The parent is text by now if it was a secret itself.
    if (typeof parent === 'object' && parent !== null) Reflect.set(parent, keys.at(-1) ?? '', MASK);
  }
  return JSON.stringify(root);
}

export function containsMask(value: unknown): boolean {
  return value === MASK || (typeof value === 'object' && value !== null && Object.values(value).some(containsMask));
}

/** The nodes whose defaults and examples may give a secret away: a secret, its parts, and what contains it. */
export function revealingNodes(walker: SchemaWalker): Set<SchemaNode> {
  const all = walker.all();
  const secrets = all.filter(isSecret);
  if (secrets.length === 0) return new Set();
  // A mark on one part of a value covers the fields that its other parts describe.
  const marked = all.filter((node) => walker.parts([node], SAME_VALUE).some(isSecret));
  const containers = all.filter((node) => walker.holdsSecret(node));
  return new Set([...walker.parts(containers), ...walker.within(marked)]);
}

/** A schema that is fit to show. */
export function withoutSecretValues(schema: JsonSchema): JsonSchema {
  const copy = structuredClone(schema);
  for (const node of revealingNodes(new SchemaWalker(copy))) {
    delete node.default;
    delete node.examples;
  }
  return copy;
}

export function hasSecrets(schema: JsonSchema): boolean {
  return JSON.stringify(schema).includes('"secret":true');
}
