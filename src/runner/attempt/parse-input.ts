import type { z } from 'zod';
import { childPath } from '../../model/json.js';
import { FinalError } from '../../plugin/final-error.js';

class InputError extends FinalError {
  override name = 'InputError';
}

/** Recognises any copy of zod 4, without loading one. */
export function isZodSchema(schema: unknown): schema is z.core.$ZodType {
  return typeof schema === 'object' && schema !== null && '_zod' in schema;
}

/** Applies what JSON Schema cannot express: refinements and transforms. */
export async function parseInput(schema: z.core.$ZodType, input: unknown, root = 'input'): Promise<unknown> {
  // The standard `validate` would call an async refinement twice.
  const { safeParseAsync } = schema as Partial<z.ZodType>;
  const parsed = await (safeParseAsync ? safeParseAsync.call(schema, input) : parseWithCore(schema, input));
  if (parsed.success) return parsed.data;
  const problems = parsed.error.issues.slice(0, 20).map(({ path, message }) => {
    const keys = path.map((key) => (typeof key === 'number' ? key : String(key)));
    return `${keys.reduce<string>(childPath, root)}: ${message}`;
  });
  throw new InputError(problems.join('; '));
}

async function parseWithCore(schema: z.core.$ZodType, input: unknown): Promise<z.ZodSafeParseResult<unknown>> {
  return (await import('zod')).safeParseAsync(schema, input);
}
