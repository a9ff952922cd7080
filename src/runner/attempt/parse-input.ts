import { childPath } from '../../model/json.js';
import { FinalError } from '../../plugin/final-error.js';
import type { StandardIssue, StandardResult, StandardSchema } from '../../schema/convert/standard.js';
import type { SchemaReader } from '../../schema/schema-reader.js';

const MAX_ISSUES = 20;

class InputError extends FinalError {
  override name = 'InputError';
}

class OutputError extends FinalError {
  override name = 'OutputError';
}

interface ZodSchema {
  safeParseAsync(value: unknown): Promise<{ data?: unknown; error?: { issues: readonly StandardIssue[] } }>;
}

const readers = new WeakMap<object, SchemaReader>();

/** Whether a task's schema has code of its own to run. A plain JSON Schema has none. */
export function needsParsing(schema: unknown): schema is StandardSchema | ZodSchema {
  return Object(schema) === schema && ('safeParseAsync' in (schema as object) || '~standard' in (schema as object));
}

/** Applies what admission cannot: refinements and transforms. Rejects with an error that ends the run for good. */
export async function parseInput(schema: unknown, input: unknown, root = 'input'): Promise<unknown> {
  if (!needsParsing(schema)) return input;
  const parsed = await validate(schema, input);
  if (parsed.issues) throw new InputError(describe(parsed.issues, root));
  return parsed.value;
}

/**
 * Checks a result against a task's `output`, as a caller will get it. Rejects with an error that ends the run for good.
 * @param result JSON text, with its secrets not yet masked.
 */
export async function checkResult(output: unknown, result: string | undefined): Promise<void> {
  if (output === undefined) return;
  const value: unknown = result === undefined ? undefined : JSON.parse(result);
  const problems = needsParsing(output)
    ? describe((await validate(output, value)).issues ?? [], 'result')
    : await problemsByJsonSchema(output as object, value ?? null);
  if (problems)
    throw new OutputError(`The task's code finished, but its result does not fit its output schema: ${problems}`);
}

async function validate(schema: StandardSchema | ZodSchema, value: unknown): Promise<StandardResult> {
  if (!('safeParseAsync' in schema)) return schema['~standard'].validate(value);
  // Zod's standard `validate` would call an async refinement twice.
  const { data, error } = await schema.safeParseAsync(value);
  return error ? { issues: error.issues } : { value: data };
}

function describe(issues: readonly StandardIssue[], root: string): string {
  return [...issues]
    .slice(0, MAX_ISSUES)
    .map(({ path = [], message }) => {
      const keys = [...path].map((part) => (typeof part === 'object' ? part.key : part));
      return `${keys.map((key) => (typeof key === 'number' ? key : String(key))).reduce<string>(childPath, root)}: ${message}`;
    })
    .join('; ');
}

async function problemsByJsonSchema(output: object, value: unknown): Promise<string> {
  let reader = readers.get(output);
  if (!reader) {
    // Loaded only here, since most threads never need Ajv.
    const { SchemaReader } = await import('../../schema/schema-reader.js');
    const { toOutputSchema } = await import('../../schema/convert/to-json-schema.js');
    reader = new SchemaReader((await toOutputSchema(output)) ?? {});
    readers.set(output, reader);
  }
  if (reader.accepts(value)) return '';
  return reader
    .violations(value, 'result', false)
    .map(({ field, description }) => `${field} ${description}`)
    .join('; ');
}
