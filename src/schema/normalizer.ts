// Brings an input to the form in which it is stored: with its defaults, and with its text trimmed, cased or coerced.
// Deduplication and concurrency keys compare that form, so two inputs that mean the same must reach the same one.
//
// A schema's library parses the stored form again when the run starts, and must get what it would have got from the
// original. Wherever that is in doubt the value stays as it came, and the library does the work at the start instead.
import type { Branches } from './branches.js';
import { COERCE, LENIENT } from './keywords.js';
import { coerce, compileRewrite, isRewrite, stepsOf } from './steps.js';
import type { Validators } from './validators.js';
import { ALTERNATIVES, isNode, propertiesOf, type SchemaNode, type SchemaWalker, subschemas } from './walk.js';

type Fields = Record<string, unknown>;

/**
 * Returns the same value if it has nothing to change, and never changes the one that it is given.
 * @param pending Defaults that an outer schema has yet to add to this same object. A condition must see them.
 */
type Pass = (value: unknown, pending?: Fields) => unknown;

export class Normalizer {
  private readonly passes = new Map<SchemaNode, Pass[]>();
  private readonly defaults = new Map<SchemaNode, unknown>();
  private defaultsOnly: Normalizer | undefined;

  constructor(
    private readonly walker: SchemaWalker,
    private readonly validators: Validators,
    private readonly branches: Branches,
    private readonly rewrites = true,
  ) {}

  apply(node: SchemaNode, value: unknown, pending?: Fields): unknown {
    let passes = this.passes.get(node);
    if (!passes) {
      passes = this.hasWork([node]) ? this.plan(node).filter((pass) => pass !== undefined) : [];
      this.passes.set(node, passes);
    }
    let current = value;
    for (const pass of passes) current = pass(current, pending);
    return current;
  }

  private hasWork(nodes: readonly SchemaNode[]): boolean {
    return this.walker
      .within(nodes)
      .some((part) => part.default !== undefined || part[COERCE] || stepsOf(part)?.some(isRewrite));
  }

  private plan(node: SchemaNode): (Pass | undefined)[] {
    if (node[LENIENT] && this.rewrites) {
      // The plugin's code sees this value before any trimming would.
      this.defaultsOnly ??= new Normalizer(this.walker, this.validators, this.branches, false);
      const { defaultsOnly } = this;
      return [(value) => defaultsOnly.apply(node, value)];
    }
    const rewrite = this.rewrites ? compileRewrite(stepsOf(node) ?? []) : undefined;
    return [
      this.rewrites && node[COERCE] ? (value) => coerce(node.type, value) : undefined,
      rewrite && ((value) => (typeof value === 'string' ? rewrite(value) : value)),
      this.additionsPass(node),
      this.itemsPass(node),
      this.fieldsPass(node),
      this.dependentsPass(node),
      ...ALTERNATIVES.map((keyword) => this.unionPass(node, keyword)),
    ];
  }

  /** These go first, so that the default of a condition's branch wins over the general one. */
  private additionsPass(node: SchemaNode): Pass | undefined {
    const always = [...this.walker.target(node), ...subschemas(node, ['allOf'])];
    const [condition] = subschemas(node, ['if']);
    if (always.length === 0 && !condition) return undefined;
    return (value, outer) => {
      const pending = isNode(value)
        ? { ...this.withDefaults(node, Object.keys(propertiesOf(node)), {}), ...outer }
        : undefined;
      const current = this.applyAll(always, value, pending);
      if (!condition) return current;
      const holds = this.validators.of(condition)(isNode(current) ? { ...pending, ...current } : current);
      const branch = holds ? node.then : node.else;
      return isNode(branch) ? this.apply(branch, current, pending) : current;
    };
  }

  private itemsPass(node: SchemaNode): Pass | undefined {
    if (!this.hasWork(subschemas(node, ['prefixItems', 'items', 'unevaluatedItems']))) return undefined;
    const places: unknown[] = Array.isArray(node.prefixItems) ? node.prefixItems : [];
    return (value) => {
      if (!Array.isArray(value)) return value;
      const items = value.map((item, index) => this.applyAll(this.walker.children(node, index), item));
      while (this.defaultOf(places[items.length]) !== undefined) items.push(this.defaultOf(places[items.length]));
      return items.length === value.length && items.every((item, index) => item === value[index]) ? value : items;
    };
  }

  private fieldsPass(node: SchemaNode): Pass | undefined {
    const unlisted = this.hasWork(
      subschemas(node, ['patternProperties', 'additionalProperties', 'unevaluatedProperties']),
    );
    // Most fields have nothing to apply, and are never looked at.
    const listed = Object.keys(propertiesOf(node)).filter((name) => this.hasWork(this.walker.children(node, name)));
    if (!unlisted && listed.length === 0) return undefined;
    return (value) => {
      if (!isNode(value)) return value;
      let fields = value;
      for (const name of unlisted ? Object.keys(value) : listed) {
        if (!Object.hasOwn(value, name)) continue;
        const normal = this.applyAll(this.walker.children(node, name), value[name]);
        if (normal !== value[name]) fields = withField(fields, value, name, normal);
      }
      return this.withDefaults(node, listed, fields);
    };
  }

  private applyAll(nodes: readonly SchemaNode[], value: unknown, pending?: Fields): unknown {
    let current = value;
    for (const node of nodes) current = this.apply(node, current, pending);
    return current;
  }

  private withDefaults(node: SchemaNode, names: readonly string[], given: Fields): Fields {
    let fields = given;
    for (const name of names) {
      const fallback = Object.hasOwn(given, name) ? undefined : this.defaultOf(propertiesOf(node)[name]);
      if (fallback !== undefined) fields = withField(fields, given, name, fallback);
    }
    return fields;
  }

  /** A library does not check a default, so one that its own field refuses is left for the library to add. */
  private defaultOf(field: unknown): unknown {
    if (!isNode(field)) return undefined;
    if (!this.defaults.has(field)) {
      // Set first, so that a default which contains itself comes to an end.
      this.defaults.set(field, undefined);
      const given = this.walker.defaultOf(field);
      const normal = given === undefined ? undefined : this.apply(field, given);
      if (normal !== undefined && this.validators.of(field)(normal)) this.defaults.set(field, normal);
    }
    return this.defaults.get(field);
  }

  private dependentsPass(node: SchemaNode): Pass | undefined {
    const dependents = [node.dependentSchemas, node.dependencies].filter(isNode).flatMap((map) => Object.entries(map));
    if (dependents.length === 0) return undefined;
    return (value) =>
      dependents.reduce(
        (sofar, [name, part]) =>
          isNode(sofar) && Object.hasOwn(sofar, name) && isNode(part) ? this.apply(part, sofar) : sofar,
        value,
      );
  }

  private unionPass(node: SchemaNode, keyword: string): Pass | undefined {
    if (!this.hasWork(subschemas(node, [keyword]))) return undefined;
    const isNullable = subschemas(node, [keyword]).some(({ type }) => type === 'null');
    return (value, pending) => {
      // Libraries let null through before a branch that coerces could see it.
      if (value === null && isNullable) return value;
      const choose = (one: unknown): SchemaNode | undefined =>
        this.branches.chosen(node, keyword, pending && isNode(one) ? { ...pending, ...one } : one);
      const branch = choose(value);
      const normal = branch ? this.apply(branch, value, pending) : value;
      // With its defaults, a value can come to fit an earlier branch, or cease to fit a strict one.
      if (normal === value || choose(normal) !== branch) return value;
      const fits = this.validators.of(node);
      return fits(normal) || !fits(value) ? normal : value;
    };
  }
}

/** Sets a field, on a copy if `fields` is still the original. */
function withField(fields: Fields, original: Fields, name: string, value: unknown): Fields {
  // Assigning to this name would set the prototype.
  if (name === '__proto__') return { ...fields, [name]: value };
  const copy = fields === original ? { ...original } : fields;
  copy[name] = value;
  return copy;
}
