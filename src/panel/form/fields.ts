import type { JsonObject, JsonValue } from '@bufbuild/protobuf';
import { propertiesOf, reach, requiredOf, type SchemaNode, SchemaWalker, subschemas } from '../../schema/walk.js';

/** One property of an input schema, as the form shows it. */
export interface Field {
  readonly name: string;
  /** `json` is for whatever no simpler control can express. */
  readonly kind: 'text' | 'number' | 'checkbox' | 'choice' | 'file' | 'json';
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

/** The fields that every input may have. Those of a union's branches are left to the JSON editor. */
export function fieldsOf(schema: JsonObject): Field[] {
  const walker = new SchemaWalker(schema);
  const parts = walker.parts([schema], ['allOf']);
  const required = parts.flatMap(requiredOf);
  const names = new Set(parts.flatMap((part) => Object.keys(propertiesOf(part))));
  return [...names].map((name) => {
    const schemas = parts.flatMap((part) => walker.children(part, name));
    const node = merged(schemas, walker);
    const fallback = schemas.map((one) => walker.defaultOf(one)).find((value) => value !== undefined) as
      | JsonValue
      | undefined;
    const needed = required.includes(name) && fallback === undefined;
    const choices = Array.isArray(node.enum) ? node.enum : node.type === 'boolean' ? [true, false] : [];
    return {
      name,
      kind: kindOf(node, needed || typeof fallback === 'boolean'),
      choices,
      required: needed,
      secret: [...parts, ...walker.parts(schemas)].some((part) => part.secret === true),
      holdsSecret: parts.some((part) => part.secret === true) || schemas.some((one) => walker.holdsSecret(one)),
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
  if (!new SchemaWalker(schema).holdsSecret(schema)) return input;
  const masked = new Set(fieldsOf(schema).flatMap(({ name, holdsSecret }) => (holdsSecret ? name : [])));
  // A union or a catch-all holds secrets that no field stands for.
  const kept = Object.entries(input).filter(
    ([name, value]) => !masked.has(name) && !JSON.stringify(value).includes(MASK),
  );
  return Object.fromEntries(kept);
}

/** All that is said of one value, looking through references and through "this or null". */
function merged(schemas: readonly SchemaNode[], walker: SchemaWalker): JsonObject {
  const parts = reach(schemas, (node) => {
    const branches = subschemas(node, ['anyOf']).filter(({ type }) => type !== 'null');
    return [...walker.target(node), ...subschemas(node, ['allOf']), ...(branches.length === 1 ? branches : [])];
  });
  const node: JsonObject = Object.assign({}, ...parts.reverse());
  const [only, ...others] = [node.type ?? []].flat().filter((type) => type !== 'null');
  return only !== undefined && others.length === 0 ? { ...node, type: only } : node;
}

function kindOf(node: JsonObject, alwaysSet: boolean): Field['kind'] {
  if (Array.isArray(node.enum)) return 'choice';
  switch (node.type) {
    case 'string':
      return node.format === 'file' && node.pattern !== undefined && node.secret !== true ? 'file' : 'text';
    case 'number':
    case 'integer':
      return 'number';
    case 'boolean':
      // A checkbox cannot say "not set".
      return alwaysSet ? 'checkbox' : 'choice';
    default:
      return 'json';
  }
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
