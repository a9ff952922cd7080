import type { JsonObject, JsonValue } from '@bufbuild/protobuf';

/** One property of an input schema, as the form shows it. */
export interface Field {
  readonly name: string;
  /** `json` is for whatever no simpler control can express. */
  readonly kind: 'text' | 'number' | 'checkbox' | 'choice' | 'json';
  readonly choices: readonly JsonValue[];
  readonly required: boolean;
  readonly secret: boolean;
  /** Whether it, or anything within it, is secret. */
  readonly holdsSecret: boolean;
  readonly description: string;
  /** The type and bounds, in words. */
  readonly rules: string;
  readonly fallback: JsonValue | undefined;
}

const MASK = '"********"';

const BOUNDS = {
  minimum: 'at least #',
  exclusiveMinimum: 'above #',
  maximum: 'at most #',
  exclusiveMaximum: 'below #',
  maxLength: 'up to # characters',
};

export function isObject(value: JsonValue | undefined): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function fieldsOf(schema: JsonObject): Field[] {
  const required = Array.isArray(schema.required) ? schema.required : [];
  return Object.entries(isObject(schema.properties) ? schema.properties : {}).map(([name, property]) => {
    const node = resolve(property, schema);
    const fallback = node.default;
    const needed = required.includes(name) && fallback === undefined;
    const secret = node.secret === true;
    const choices = Array.isArray(node.enum) ? node.enum : node.type === 'boolean' ? [true, false] : [];
    return {
      name,
      kind: kindOf(node, needed || fallback !== undefined),
      choices,
      required: needed,
      secret,
      holdsSecret: mentionsSecret(node) || (JSON.stringify(node).includes('"$ref"') && mentionsSecret(schema)),
      description: typeof node.description === 'string' ? node.description : '',
      rules: rulesOf(node),
      fallback,
    };
  });
}

/** Whether the fields cover every input that is likely to be wanted. */
export function suitsForm(schema: JsonObject): boolean {
  return fieldsOf(schema).length > 0 || schema.additionalProperties === false;
}

/** An earlier run's input shows masks for its secrets, and they must not be sent as values. */
export function withoutSecrets(input: JsonObject, schema: JsonObject): JsonObject {
  if (!mentionsSecret(schema)) return input;
  const masked = new Set(fieldsOf(schema).flatMap(({ name, holdsSecret }) => (holdsSecret ? name : [])));
  // A union or a catch-all holds secrets that no field stands for.
  const kept = Object.entries(input).filter(
    ([name, value]) => !masked.has(name) && !JSON.stringify(value).includes(MASK),
  );
  return Object.fromEntries(kept);
}

/** Looks through a reference to a definition, and through "this or null". */
function resolve(property: JsonValue, root: JsonObject): JsonObject {
  if (!isObject(property)) return {};
  const { $ref, anyOf } = property;
  if (typeof $ref === 'string' && isObject(root.$defs)) {
    const definition = root.$defs[$ref.replace('#/$defs/', '')];
    if (isObject(definition)) return { ...definition, ...property };
  }
  const [only, ...others] = Array.isArray(anyOf) ? anyOf.filter((one) => !isObject(one) || one.type !== 'null') : [];
  return isObject(only) && others.length === 0 ? { ...only, ...property } : property;
}

function kindOf(node: JsonObject, alwaysSet: boolean): Field['kind'] {
  if (Array.isArray(node.enum)) return 'choice';
  switch (node.type) {
    case 'string':
      return 'text';
    case 'number':
    case 'integer':
      return 'number';
    case 'boolean':
      // A checkbox cannot say "not set".
      return alwaysSet && node.default !== null ? 'checkbox' : 'choice';
    default:
      return 'json';
  }
}

function mentionsSecret(node: JsonObject): boolean {
  return JSON.stringify(node).includes('"secret":true');
}

function rulesOf(node: JsonObject): string {
  const types: Readonly<Record<string, string>> = {
    integer: 'whole number',
    number: 'number',
    array: 'JSON array',
    object: 'JSON object',
  };
  const bounds = Object.entries(BOUNDS).flatMap(([keyword, words]) => {
    const bound = node[keyword];
    // zod bounds every integer by the safe range, which tells the user nothing.
    return typeof bound === 'number' && Math.abs(bound) < Number.MAX_SAFE_INTEGER ? words.replace('#', `${bound}`) : [];
  });
  const type = types[String(node.type)] ?? (kindOf(node, true) === 'json' ? 'JSON' : node.format);
  return [type, ...bounds].filter((part) => typeof part === 'string').join(', ');
}
