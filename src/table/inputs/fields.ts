import type { Json, JsonObject } from '../../model/json.js';
import { requiredOf, type SchemaNode, SchemaWalker, subschemas } from '../../schema/walk.js';

/** What a schema says about a value, as far as it helps to read it from text. With no types or choices, any will do. */
export interface Shape {
  /** JSON Schema's type names, with `integer` as `number`. They leave out the types of `choices`. */
  readonly types: ReadonlySet<string>;
  /** Whether its numbers must be whole. */
  readonly whole: boolean;
  /** Whether it is the id of a stored file. */
  readonly isFile: boolean;
  /** The fixed values that it may take. */
  readonly choices: readonly Json[];
  /** Whether it, or anything within it, is secret. */
  readonly secret: boolean;
  /** Where it is a list, each item's. */
  item(): Shape;
}

export interface Field extends Shape {
  readonly name: string;
  readonly required: boolean;
  readonly schema: JsonObject;
}

export interface InputFields {
  readonly fields: readonly Field[];
  readonly hasSecrets: boolean;
  /** Describes a field that the schema does not name. Absent where it allows none. */
  readonly undeclared?: (name: string) => Field;
}

/** The top-level fields of a task's input: those that flags and columns can set. */
export function inputFields(root: JsonObject): InputFields {
  const walker = new SchemaWalker(root);
  const parts = walker.parts([root]);
  const required = walker.parts([root], ['allOf']).flatMap(requiredOf);
  const field = (name: string, listed: readonly SchemaNode[]): Field => {
    // A secret may be marked by a pattern of names, apart from the field's own schema.
    const applied = parts.flatMap((part) => walker.children(part, name));
    const nodes = listed.length > 0 ? listed : applied;
    const schema: JsonObject = Object.assign({}, ...walker.parts(nodes).reverse());
    const secret = [...nodes, ...applied].some((node) => walker.holdsSecret(node));
    return { ...shapeOf(nodes, walker), secret, name, required: required.includes(name), schema };
  };
  const fields = [...walker.fields()].sort(([a], [b]) => (a < b ? -1 : 1)).map(([name, nodes]) => field(name, nodes));
  const refusesOthers = parts.some((part) => (part.additionalProperties ?? part.unevaluatedProperties) === false);
  const closed = refusesOthers && !parts.some((part) => part.patternProperties);
  return { fields, hasSecrets: walker.holdsSecret(root), undeclared: closed ? undefined : (name) => field(name, []) };
}

/** The shape of a whole schema's value. */
export function valueShape(root: JsonObject): Shape {
  return shapeOf([root], new SchemaWalker(root));
}

function shapeOf(nodes: readonly SchemaNode[], walker: SchemaWalker): Shape {
  const parts = walker.parts(nodes);
  const choicesOf = (part: SchemaNode): Json[] =>
    Array.isArray(part.enum) ? part.enum : part.const === undefined ? [] : [part.const as Json];
  const types = parts.flatMap((part) => (choicesOf(part).length > 0 ? [] : [part.type ?? []].flat()));
  return {
    types: new Set(types.map((type) => (type === 'integer' ? 'number' : String(type)))),
    whole: types.includes('integer') && !types.includes('number'),
    isFile: parts.some((part) => part.format === 'file'),
    choices: parts.flatMap(choicesOf),
    secret: nodes.some((node) => walker.holdsSecret(node)),
    item: () =>
      shapeOf(
        parts.flatMap((part) => subschemas(part, ['items'])),
        walker,
      ),
  };
}
