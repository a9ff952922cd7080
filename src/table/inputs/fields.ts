import { isObject, type Json, type JsonObject } from '../../model/json.js';

/** What a schema says about a value, as far as it helps to read it from text. With no types or choices, any will do. */
export interface Shape {
  /** JSON Schema's type names, with `integer` as `number`. They leave out the types of `choices`. */
  readonly types: ReadonlySet<string>;
  /** Whether its numbers must be whole. */
  readonly whole: boolean;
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
  /** The shape of fields that the schema does not name. Absent where it allows none. */
  readonly others?: Shape;
}

export function holdsSecret(schema: Json | undefined): boolean {
  return JSON.stringify(schema ?? null).includes('"secret":true');
}

/** The top-level fields of a task's input: those that flags and columns can set. */
export function inputFields(root: JsonObject): InputFields {
  const parts = alternatives([root], root);
  const required = Array.isArray(root.required) ? root.required : [];
  const properties = parts.flatMap((part) => Object.entries(isObject(part.properties) ? part.properties : {}));
  const fields = [...new Set(properties.map(([name]) => name))].sort().map((name): Field => {
    const schemas = properties.flatMap(([key, schema]) => (key === name ? [schema] : []));
    const schema = Object.assign({}, ...alternatives(schemas, root).reverse());
    return { ...shapeOf(schemas, root), name, required: required.includes(name), schema };
  });
  const rules = parts.map((part) => part.additionalProperties ?? part.unevaluatedProperties);
  const closed = rules.includes(false) && !parts.some((part) => part.patternProperties);
  return { fields, others: closed ? undefined : shapeOf(rules, root) };
}

function shapeOf(schemas: readonly (Json | undefined)[], root: JsonObject): Shape {
  const parts = alternatives(schemas, root);
  const choicesOf = (part: JsonObject): Json[] =>
    Array.isArray(part.enum) ? part.enum : part.const === undefined ? [] : [part.const];
  const types = parts.flatMap((part) => (choicesOf(part).length > 0 ? [] : [part.type ?? []].flat()));
  return {
    types: new Set(types.map((type) => (type === 'integer' ? 'number' : String(type)))),
    whole: types.includes('integer') && !types.includes('number'),
    choices: parts.flatMap(choicesOf),
    secret: holdsSecret(parts),
    item: () =>
      shapeOf(
        parts.map((part) => part.items),
        root,
      ),
  };
}

/** Schemas, and all that they refer to or combine. */
function alternatives(schemas: readonly (Json | undefined)[], root: JsonObject): JsonObject[] {
  const found = new Set(schemas.filter(isObject));
  for (const schema of found) {
    const parts = [schema.anyOf, schema.oneOf, schema.allOf, referredTo(schema.$ref, root)].flat();
    for (const part of parts.filter(isObject)) found.add(part);
  }
  return [...found];
}

function referredTo(reference: Json | undefined, root: JsonObject): Json | undefined {
  if (typeof reference !== 'string' || !/^#(\/|$)/.test(reference)) return undefined;
  const keys = reference.split('/').slice(1);
  return keys.reduce<Json | undefined>(
    (node, key) => (isObject(node) ? node[key.replaceAll('~1', '/').replaceAll('~0', '~')] : undefined),
    root,
  );
}
