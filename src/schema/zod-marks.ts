// Zod keeps `.meta({ secret: true })` in a registry, under the very schema that was marked. `.strict()`, `.pick()` and
// the like make a schema with no link to that one, so the mark would vanish without a trace. What they do copy is the
// schema's definition and its fields. So this watches the registry, and writes each mark into both as it is made.
//
// Every copy of zod from 4.1.13 on shares one registry through `globalThis`. It must be watched before a plugin loads.

type Definition = Record<string, unknown>;

/** As much of a zod 4 schema as is needed here, whichever copy of zod made it. */
export interface ZodSchema {
  readonly _zod: { def: Definition; parent?: ZodSchema; readonly constr: new (definition: Definition) => ZodSchema };
  meta?(): Definition | undefined;
}

interface Registry {
  add(schema: ZodSchema, meta?: Definition): Registry;
  get(schema: ZodSchema): Definition | undefined;
}

const REGISTRY = '__zod_globalRegistry';
const WATCHED = Symbol.for('taskwarden.watchesSecretMarks');
const MARK = 'taskwardenSecret';

export function isMarked(schema: ZodSchema): boolean {
  const registry: Registry | undefined = Reflect.get(globalThis, REGISTRY);
  return schema._zod.def[MARK] === true || (schema.meta?.() ?? registry?.get(schema))?.secret === true;
}

/** It does not load zod, and may be called more than once. */
export function keepSecretMarks(): void {
  if (Reflect.get(globalThis, WATCHED)) return;
  Reflect.set(globalThis, WATCHED, true);
  let registry: Registry | undefined = Reflect.get(globalThis, REGISTRY);
  if (registry) watch(registry);
  Object.defineProperty(globalThis, REGISTRY, {
    configurable: true,
    get: () => registry,
    set: (made: Registry) => {
      registry = watch(made);
    },
  });
}

function watch(registry: Registry): Registry {
  const add = registry.add.bind(registry);
  registry.add = (schema, meta) => {
    if (typeof meta?.secret === 'boolean' && meta.secret !== (schema._zod.def[MARK] ?? false)) {
      // The definition is shared with the unmarked schema that this one was made from, so it is replaced, not changed.
      schema._zod.def = withMark(schema._zod.def, meta.secret);
      if ('def' in schema) Reflect.set(schema, 'def', schema._zod.def);
    }
    return add(schema, meta);
  };
  return registry;
}

function withMark(definition: Definition, secret: boolean): Definition {
  const members = Object.getOwnPropertyDescriptors(definition);
  if (secret && definition.type === 'object') {
    // The fields of a recursive schema cannot be read until it is complete.
    let shape: Definition | undefined;
    const get = (): Definition => {
      shape ??= Object.fromEntries(
        Object.entries(definition.shape as Record<string, ZodSchema>).map(([name, field]) => [name, markedCopy(field)]),
      );
      return shape;
    };
    members.shape = { get, enumerable: true, configurable: true };
  }
  return Object.assign(Object.defineProperties({}, members), { [MARK]: secret });
}

function markedCopy(field: ZodSchema): ZodSchema {
  if (!field._zod) return field;
  const copy = new field._zod.constr(withMark(field._zod.def, true));
  copy._zod.parent = field;
  return copy;
}
