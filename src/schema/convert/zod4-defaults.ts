import type { z } from 'zod';
import { LENIENT } from '../keywords.js';
import { isNode, requiredOf, type SchemaNode } from '../walk.js';
import type { ZodSchema } from '../zod-marks.js';
import { withoutDefault } from './node-builder.js';
import { type Check, checksOf } from './zod4-strings.js';

/** Leaves a node with the default that zod would use for a missing value, or with none where that cannot be stored. */
export function correctDefaults({ _zod }: ZodSchema, node: SchemaNode): void {
  const { def } = _zod;
  // These answer for a missing value themselves, so the default of a branch inside them never applies.
  const answers = def.type === 'default' || (def.type === 'optional' && Reflect.get(_zod, 'optin') === 'optional');
  if (answers && Array.isArray(node.anyOf)) node.anyOf = node.anyOf.map(withoutDefault);
  // Nor does the value of a `.catch()`, which zod describes as a default.
  if (answers && def.type === 'optional' && node[LENIENT]) delete node.default;
  // Around a transform, zod shows the default of the inner schema in place of this one.
  if (
    def.type === 'default' &&
    !(survivesParsing(def) && JSON.stringify(node.default) === JSON.stringify(def.defaultValue))
  ) {
    delete node.default;
  }
  if (def.type === 'union') dropUnreachableDefaults(def.options as ZodSchema[], node);
  if (def.type === 'object') dropCaughtFields(def.shape as Record<string, ZodSchema>, node);
  if (def.type === 'record') listDefaultedKeys(def, node);
}

/**
 * Zod hands out a default unchecked, but would check a stored one. A default that its own schema refuses is left for zod
 * to add, and so is that of a coerced date, which has no JSON form. Loading never waits for an async refinement.
 */
function survivesParsing({ innerType, defaultValue }: Check): boolean {
  if (defaultValue instanceof Date || typeof defaultValue === 'bigint') return false;
  if (checksOf(innerType as ZodSchema).some(({ fn }) => fn?.constructor.name === 'AsyncFunction')) return true;
  try {
    const parsed = (innerType as z.core.$ZodType)._zod.run(
      { value: structuredClone(defaultValue), issues: [] },
      { async: true },
    );
    if (!(parsed instanceof Promise)) return parsed.issues.length === 0;
    parsed.catch(() => undefined);
    return true;
  } catch {
    return false;
  }
}

/** A missing value goes to the first option that allows one, whether or not that has a default. */
function dropUnreachableDefaults(options: readonly ZodSchema[], node: SchemaNode): void {
  const first = options.findIndex((option) => Reflect.get(option._zod, 'optin') !== undefined);
  if (first < 0 || !Array.isArray(node.anyOf)) return;
  node.anyOf = node.anyOf.map((branch, index) => (index > first ? withoutDefault(branch) : branch));
}

/** Zod lists a field with a `.catch()` as required, though it takes a missing one. */
function dropCaughtFields(shape: Readonly<Record<string, ZodSchema>>, node: SchemaNode): void {
  const isCaught = (field: ZodSchema | undefined): boolean =>
    field !== undefined &&
    (field._zod.def.type === 'catch' ||
      isCaught((field._zod.def.innerType ?? field._zod.def.in) as ZodSchema | undefined));
  if (node.required) node.required = requiredOf(node).filter((name) => !isCaught(shape[name]));
}

/** A record over an enum has every key, so a default fills in those that are left out. */
function listDefaultedKeys({ keyType, partial }: Check, node: SchemaNode): void {
  const keys: Set<unknown> | undefined = Reflect.get((keyType as ZodSchema)._zod, 'values');
  const values = node.additionalProperties;
  if (!keys || partial || node.required || !isNode(values)) return;
  node.properties = Object.fromEntries([...keys].map((key) => [key, values]));
}
