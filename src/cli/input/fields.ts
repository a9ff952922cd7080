import { isObject, type Json, type JsonObject } from '../../model/json.js';
import { UsageError } from '../exit.js';

/** What a schema says about a value, as far as it helps to read it from text. With no types or choices, any will do. */
export interface Shape {
  /** JSON Schema's type names, with `integer` as `number`. They leave out the types of `choices`. */
  readonly types: ReadonlySet<string>;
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

const BOOLEANS = new Map(Object.entries({ true: true, yes: true, 1: true, false: false, no: false, 0: false }));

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

function booleanOf(text: string): boolean | undefined {
  return BOOLEANS.get(text.trim().toLowerCase());
}

/**
 * Reads text as the value that a shape asks for. Where text is allowed it stays text, so `007` is never 7.
 * @param number Reads a number in the way of the text's source, or throws.
 */
export function fromText(shape: Shape, text: string, label: string, number: () => number | undefined): Json {
  const { types, choices } = shape;
  const word = text.trim();
  const choice = choices.find((value) => value === text) ?? choices.find((value) => String(value) === word);
  if (choice !== undefined) return choice;
  if (types.size === 0 || types.has('string')) return text;
  if (types.has('null') && word.toLowerCase() === 'null') return null;
  const truth = booleanOf(word);
  if (types.has('boolean') && truth !== undefined && !(types.has('number') && /\d/.test(word))) return truth;
  if ((types.has('array') && word.startsWith('[')) || (types.has('object') && word.startsWith('{'))) {
    try {
      return JSON.parse(word) as Json;
    } catch {
      throw new UsageError(`${label} is not valid JSON`);
    }
  }
  const value = types.has('number') ? number() : undefined;
  if (value !== undefined) return value;
  throw new UsageError(`${label} must be ${[...types].map((type) => EXPECTED[type] ?? type).join(', or ')}`);
}

const EXPECTED: Readonly<Record<string, string>> = {
  number: 'a number such as 1234.5',
  boolean: 'true or false',
  array: 'a JSON array',
  object: 'a JSON object',
};
