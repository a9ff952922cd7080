import { isNode, propertiesOf, requiredOf, type SchemaNode, SchemaWalker, subschemas } from '../../schema/walk.js';

const PRIMITIVES = new Map<unknown, string>(
  Object.entries({ string: 'string', number: 'number', integer: 'number', boolean: 'boolean', null: 'null' }),
);

/** Writes one JSON Schema as a TypeScript type. It leaves out what a type cannot say, such as bounds and conditions. */
export class TypeWriter {
  private readonly walker: SchemaWalker;
  private readonly aliases = new Map<SchemaNode, string>();

  /**
   * @param direction A caller may send a readonly list, and gets a list that it may change.
   * @param declare Declares a type under a name that it chooses, which is how a type can contain itself.
   */
  constructor(
    root: SchemaNode,
    private readonly direction: 'input' | 'result',
    private readonly declare: (write: (name: string) => string) => string,
  ) {
    this.walker = new SchemaWalker(root);
  }

  write(node: unknown, indent: string): string {
    if (!isNode(node)) return node === false ? 'never' : 'unknown';
    if (isNode(node.not) && Object.keys(node.not).length === 0) return 'never';
    const each = (keyword: string): string[] => [node[keyword] ?? []].flat().map((part) => this.write(part, indent));
    const all = [
      this.ownType(node, indent),
      ...this.walker.target(node).map((target) => this.alias(target)),
      ...each('allOf'),
      ...['anyOf', 'oneOf'].flatMap((keyword) => (node[keyword] ? union(each(keyword)) : [])),
    ].filter((type) => type !== 'unknown');
    return all.length > 1 ? all.map((type) => `(${type})`).join(' & ') : (all[0] ?? 'unknown');
  }

  private alias(target: SchemaNode): string {
    return (
      this.aliases.get(target) ??
      this.declare((name) => {
        this.aliases.set(target, name);
        return this.write(target, '');
      })
    );
  }

  private ownType(node: SchemaNode, indent: string): string {
    const values = node.const !== undefined ? [node.const] : node.enum;
    if (Array.isArray(values)) return union(values.map((value) => literal(value)));
    const implied = node.properties || node.required ? 'object' : node.items || node.prefixItems ? 'array' : [];
    const types = [node.type ?? implied, node.type && node.nullable === true ? 'null' : []].flat();
    if (types.length === 0) return 'unknown';
    return union(
      types.map((type) =>
        type === 'object'
          ? this.objectType(node, indent)
          : type === 'array'
            ? this.arrayType(node, indent)
            : (PRIMITIVES.get(type) ?? 'unknown'),
      ),
    );
  }

  private arrayType(node: SchemaNode, indent: string): string {
    const readonly = this.direction === 'input' ? 'readonly ' : '';
    const wrapped = (item: unknown): string => {
      const type = this.write(item, indent);
      return /^\w+$/.test(type) ? type : `(${type})`;
    };
    if (!Array.isArray(node.prefixItems)) return `${readonly}${wrapped(node.items)}[]`;
    const places = node.prefixItems.map(
      (item, index) => wrapped(item) + (index < Number(node.minItems ?? 0) ? '' : '?'),
    );
    return `${readonly}[${[...places, ...(node.items === false ? [] : [`...${wrapped(node.items)}[]`])].join(', ')}]`;
  }

  private objectType(node: SchemaNode, indent: string): string {
    const inner = `${indent}  `;
    const properties = propertiesOf(node);
    const required = requiredOf(node);
    // A response does not keep the order of an object's fields, and the file must come out the same each time.
    const names = [...new Set([...Object.keys(properties), ...required])].sort();
    const members = names.map((name) => {
      const field = Object.hasOwn(properties, name) ? properties[name] : node.additionalProperties;
      const fallback = isNode(field) && this.direction === 'input' ? this.walker.defaultOf(field) : undefined;
      const optional = !required.includes(name) || fallback !== undefined;
      const described = isNode(field) ? this.walker.parts([field]).find((part) => part.description)?.description : '';
      const comment = docComment([described, fallback === undefined ? '' : `@default ${literal(fallback)}`], inner);
      return `${comment}${inner}${propertyName(name)}${optional ? '?' : ''}: ${this.write(field, inner)};`;
    });
    const others = this.othersType(node, names.length > 0, inner);
    if (others) members.push(`${inner}[key: string]: ${others};`);
    return members.length === 0 ? 'object' : `{\n${members.join('\n')}\n${indent}}`;
  }

  private othersType(node: SchemaNode, listsFields: boolean, indent: string): string | undefined {
    const rule = node.additionalProperties ?? node.unevaluatedProperties;
    const patterned = subschemas(node, ['patternProperties']);
    // An index signature covers the listed fields as well, so beside them it can only be unknown.
    if (listsFields) return rule || patterned.length > 0 ? 'unknown' : undefined;
    if (this.walker.fields([node]).size > 0) return undefined;
    const type = union([...patterned, rule].map((schema) => this.write(schema, indent)));
    // A value typed by an interface has no index signature, and must still be a valid input.
    return type === 'unknown' && this.direction === 'input' ? undefined : type;
  }
}

function union(types: readonly string[]): string {
  if (types.includes('unknown')) return 'unknown';
  return [...new Set(types.filter((type) => type !== 'never'))].join(' | ') || 'never';
}

/** JSON, with the characters escaped that would end a line of source or steer a terminal. */
function literal(value: unknown): string {
  const sorted = (_key: string, inner: unknown): unknown =>
    isNode(inner) ? Object.fromEntries(Object.entries(inner).sort(([a], [b]) => (a < b ? -1 : 1))) : inner;
  return JSON.stringify(value, sorted).replace(
    /[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

export function propertyName(name: string): string {
  return /^[A-Za-z_$][\w$]*$/.test(name) ? name : literal(name);
}

/** A comment on a line of its own, which no text can end early. */
export function docComment(texts: readonly unknown[], indent: string): string {
  const text = texts.filter((part) => typeof part === 'string' && part !== '').join(' ');
  return (
    text && `${indent}/** ${text.replace(/[\p{Cc}\p{Bidi_Control}\u2028\u2029]+/gu, ' ').replaceAll('*/', '*\\/')} */\n`
  );
}
