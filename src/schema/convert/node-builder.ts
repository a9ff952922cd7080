// What the converters of zod 3 and Valibot share. Neither library has a converter of its own that keeps the order of a
// string's checks, or says where the plugin's code takes over.
import { type Step, setSteps } from '../steps.js';
import type { SchemaNode } from '../walk.js';

const STANDARD_FORMATS = new Set(['date', 'date-time', 'duration', 'email', 'uri', 'uuid', 'ipv4', 'ipv6']);

/** The `$defs` of the lazy schemas, which are the only ones that can contain themselves. */
export class Definitions {
  private readonly names = new Map<unknown, string>();
  private readonly nodes: Record<string, SchemaNode> = {};

  reference(getter: unknown, convert: () => SchemaNode): SchemaNode {
    let name = this.names.get(getter);
    if (name === undefined) {
      name = `lazy${this.names.size}`;
      this.names.set(getter, name);
      this.nodes[name] = convert();
    }
    return { $ref: `#/$defs/${name}` };
  }

  attachTo(root: SchemaNode): SchemaNode {
    return this.names.size === 0 ? root : { ...root, $defs: this.nodes };
  }
}

/** Sets a bound, unless the node has a tighter one. */
export function tighten(node: SchemaNode, keyword: string, bound: number): void {
  const tighter = /^(min|exclusiveMin)/.test(keyword) ? Math.max : Math.min;
  if (Number.isFinite(bound)) node[keyword] = tighter(Number(node[keyword] ?? bound), bound);
}

export function addDivisor(node: SchemaNode, multipleOf: unknown): void {
  if (node.multipleOf === undefined) node.multipleOf = multipleOf;
  else node.allOf = [...((node.allOf as unknown[] | undefined) ?? []), { multipleOf }];
}

/** Gives a string its steps, and the standard keywords that forms and other programs read. */
export function addSteps(node: SchemaNode, steps: readonly Step[]): void {
  for (const { minLength, maxLength, format } of steps.filter((step) => typeof step === 'object')) {
    if (minLength !== undefined) tighten(node, 'minLength', minLength);
    if (maxLength !== undefined) tighten(node, 'maxLength', maxLength);
    if (format !== undefined && STANDARD_FORMATS.has(format)) node.format = format;
  }
  setSteps(node, steps);
}

export function choiceOf(values: readonly unknown[]): SchemaNode {
  const types = new Set(values.map((value) => (value === null ? 'null' : typeof value)));
  const type = types.size === 1 ? [...types][0] : undefined;
  return values.length === 1 ? { type, const: values[0] } : values.length === 0 ? { not: {} } : { type, enum: values };
}

/** Whether a value is its own JSON form, so that a library takes the stored value as it took the original. */
export function isPlainJson(value: unknown): boolean {
  if (typeof value !== 'object')
    return typeof value === 'string' || typeof value === 'boolean' || Number.isFinite(value);
  if (value === null) return true;
  return (
    (Array.isArray(value) || Object.getPrototypeOf(value) === Object.prototype) &&
    Object.values(value).every(isPlainJson)
  );
}

export function withoutDefault({ default: _, ...node }: SchemaNode): SchemaNode {
  return Array.isArray(node.anyOf) ? { ...node, anyOf: node.anyOf.map(withoutDefault) } : node;
}
