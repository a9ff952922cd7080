import type { z } from 'zod';
import { messageOf } from '../../model/errors.js';
import type { JsonSchema } from '../../model/task-spec.js';
import { isZodSchema } from '../attempt/parse-input.js';
import { closeObjects, type SchemaNode, subschemas } from './close-schema.js';
import { DefinitionError, isRecord } from './option-reader.js';

/** A task's `input` option as JSON Schema 2020-12, in which a misspelt field is an error. */
export async function toInputSchema(input: unknown): Promise<JsonSchema> {
  if (input === undefined) return { type: 'object' };
  const schema: SchemaNode = JSON.parse(JSON.stringify(isZodSchema(input) ? await fromZod(input) : asPlain(input)));
  if (schema.type !== undefined && ![schema.type].flat().includes('object')) {
    throw new DefinitionError(`input must describe an object, not ${JSON.stringify(schema.type)}: use z.object({ … })`);
  }
  delete schema.$schema;
  upgradeDraft7(schema);
  closeObjects(schema);
  return schema;
}

/** A task's `output` option as JSON Schema 2020-12. */
export async function toOutputSchema(output: unknown): Promise<JsonSchema | undefined> {
  if (output === undefined) return undefined;
  const schema: SchemaNode = JSON.parse(JSON.stringify(isZodSchema(output) ? await fromZod(output) : asPlain(output)));
  delete schema.$schema;
  upgradeDraft7(schema);
  return schema;
}

function asPlain(input: unknown): SchemaNode {
  if (!isRecord(input) || '~standard' in input || '_def' in input) {
    throw new DefinitionError("input must be a JSON Schema or a zod 4 schema, such as taskwarden's own z makes");
  }
  if (Object.values(input).some(isZodSchema))
    throw new DefinitionError('input must be one schema: wrap it in z.object()');
  return input;
}

async function fromZod(schema: z.core.$ZodType): Promise<unknown> {
  const override = (made: { zodSchema: z.core.$ZodType; jsonSchema: SchemaNode }): void => {
    dropUnfaithfulPatterns(made.zodSchema, made.jsonSchema);
    if (pipesIntoSecret(made.zodSchema)) made.jsonSchema.secret = true;
  };
  const params = { io: 'input', override } as const;
  try {
    // The schema's own copy of zod knows it best, and is loaded already. Only zod/mini lacks the method.
    return (schema as Partial<z.ZodType>).toJSONSchema?.(params) ?? (await import('zod')).toJSONSchema(schema, params);
  } catch (error) {
    throw new DefinitionError(
      `input must describe JSON: ${messageOf(error)}. Take a string or a number, and .transform() it`,
    );
  }
}

/** Zod describes only the first half of a pipe, and would drop a mark on the second. */
function pipesIntoSecret(schema: z.core.$ZodType): boolean {
  const { out } = schema._zod.def as { out?: z.ZodType };
  return out !== undefined && (out.meta?.()?.secret === true || pipesIntoSecret(out));
}

/** JSON Schema has no flags for patterns, and reads them as Unicode. Zod still applies these when the run starts. */
function dropUnfaithfulPatterns(zodSchema: z.core.$ZodType, jsonSchema: SchemaNode): void {
  const patterns = zodSchema._zod.def.checks?.map((check) => Reflect.get(check._zod.def, 'pattern'));
  if (!patterns?.some((pattern) => pattern instanceof RegExp && !isFaithful(pattern))) return;
  delete jsonSchema.pattern;
  delete jsonSchema.allOf;
}

function isFaithful({ source, flags }: RegExp): boolean {
  try {
    return new RegExp(source, 'u').unicode && !/[imsv]/.test(flags);
  } catch {
    return false;
  }
}

/** Tuples are the one thing that draft 7 writes in a way that 2020-12 refuses. */
function upgradeDraft7(node: SchemaNode): void {
  if (Array.isArray(node.items)) {
    node.prefixItems = node.items;
    if (node.additionalItems === undefined) delete node.items;
    else node.items = node.additionalItems;
    delete node.additionalItems;
  }
  for (const child of subschemas(node)) upgradeDraft7(child);
}
