import fc from 'fast-check';
import { z } from 'zod';

/** A generated zod schema, with values that are mostly right and sometimes just wrong. */
export interface Case {
  /** The code that builds it, for the report of a failure. */
  readonly code: string;
  readonly schema: z.ZodType;
  readonly values: fc.Arbitrary<unknown>;
}

type Leaf = [build: () => z.ZodType, values: unknown[]];

const WORDS = ['de', ' de', 'DE', 'deu', '', ' ', 'a b', '😀', 'ß', ' x@example.com', 'X@Example.com', 'e\u0301'];

/** Admission can do all that these do, so it must agree with zod exactly. */
export const EXACT: Leaf[] = [
  [() => z.string(), WORDS],
  [() => z.string().min(2).max(3), WORDS],
  [() => z.string().trim().min(1), WORDS],
  [
    () =>
      z
        .string()
        .trim()
        .toUpperCase()
        .regex(/^[A-Z]{2}$/),
    WORDS,
  ],
  [() => z.string().regex(/^de$/i), WORDS],
  [() => z.string().regex(/^..$/), WORDS],
  [() => z.string().normalize().length(1), WORDS],
  [() => z.string().startsWith('d').endsWith('u'), WORDS],
  [() => z.email().toLowerCase(), WORDS],
  [() => z.url(), ['https://example.com/?filter[state]=open', ' https://example.com/ä ', 'mailto:a@b', 'example.com']],
  [() => z.iso.duration(), ['PT0.5S', 'P1W', 'P1Y2D', 'P', '5s']],
  [
    () => z.iso.datetime({ offset: true }),
    ['2030-01-31T09:30:00Z', '2030-01-31T09:30:00+01:00', '2030-02-31T09:30:00Z'],
  ],
  [() => z.iso.datetime({ local: true }), ['2030-01-31T09:30', '2030-01-31 09:30']],
  [() => z.iso.time(), ['09:30', '09:30:00', '09:30:00Z']],
  [() => z.uuid(), ['3f2b8c1e-5a6d-4e7f-8a9b-0c1d2e3f4a5b', '3f2b8c1e-5a6d-0e7f-0a9b-0c1d2e3f4a5b']],
  [() => z.templateLiteral(['id-', z.int()]), ['id-1', 'id-x']],
  [() => z.number().multipleOf(0.01), [19.99, 0.07, 1.005, 1234567.89, -0.29]],
  [() => z.int().min(1).lt(10), [0, 1, 9, 10, 1.5]],
  [() => z.coerce.number().int().positive(), ['5', 5, ' 7 ', '', 'x', true, 1.5]],
  [() => z.coerce.string().trim().min(2), [12, 1, ' ab ', null]],
  [() => z.boolean(), [true, false]],
  [() => z.enum(['a', 'b']), ['a', 'b', 'c']],
  [() => z.literal([1, 'one', null]), [1, 'one', null, 2]],
];

/** These leave some of the work to the start of the run. */
export const WITH_CODE: Leaf[] = [
  [() => z.string().min(3).trim(), WORDS],
  [
    () =>
      z
        .string()
        .regex(/^[a-z]+$/)
        .toUpperCase(),
    WORDS,
  ],
  [
    () =>
      z
        .string()
        .refine((text) => text.startsWith(' '))
        .trim(),
    WORDS,
  ],
  [
    () =>
      z
        .string()
        .overwrite((text) => `${text}!`)
        .min(3),
    WORDS,
  ],
  [
    () =>
      z
        .string()
        .slugify()
        .regex(/^[a-z-]+$/),
    WORDS,
  ],
  [() => z.string().transform((text) => text.length), WORDS],
  [() => z.string().trim().pipe(z.email()), WORDS],
  [() => z.int().refine((number) => number % 2 === 0), [1, 2, 4]],
  [() => z.number().overwrite(Math.abs).min(1), [-2, 0, 2]],
  [() => z.int().catch(3), [1, 'x']],
  [
    () => z.preprocess((value) => (typeof value === 'string' ? value.split(',') : value), z.array(z.string())),
    ['a,b', ['a']],
  ],
  [() => z.httpUrl(), ['https://example.com', 'ftp://example.com']],
  [() => z.ipv6(), ['::ffff:192.0.2.1', '::1', '1.2.3.4']],
  [() => z.stringbool(), ['yes', 'no', 'maybe']],
];

/** @param overlapping Whether a union's objects may share fields, so that a value can fit several. */
export function objectCases(leaves: readonly Leaf[], overlapping: boolean): fc.Arbitrary<Case> {
  const leaf = fc.constantFrom(...leaves).map(
    ([build, values]): Case => ({
      code: String(build).replace(/^\(\) => |__vite\w+\./g, ''),
      schema: build(),
      values: fc.constantFrom(...values),
    }),
  );
  const any = (depth: number): fc.Arbitrary<Case> => {
    if (depth === 0) return leaf;
    const inner = any(depth - 1);
    const object = objectOf(inner);
    return fc.oneof(
      { arbitrary: leaf, weight: 4 },
      object,
      inner.map((one) => wrap(one, 'nullable()', one.schema.nullable(), fc.option(one.values))),
      inner.map((one) => wrap(one, 'array()', z.array(one.schema), fc.array(one.values, { maxLength: 2 }))),
      inner.map(recordOf),
      fc.tuple(inner, inner).map(tupleOf),
      fc.tuple(leaf, object).map(unionOf),
      fc.tuple(object, object).map(taggedUnionOf),
      fc.tuple(object, objectOf(inner, ['d', 'e'])).map(intersectionOf),
      ...(overlapping ? [fc.tuple(object, object).map(unionOf), fc.tuple(leaf, leaf).map(unionOf)] : []),
    );
  };
  const object = objectOf(any(2));
  const shallow = objectOf(any(0));
  return fc.oneof(
    object,
    fc.tuple(object, object).map(taggedUnionOf),
    ...(overlapping ? [fc.tuple(shallow, shallow).map(unionOf)] : []),
  );
}

function wrap(inner: Case, call: string, schema: z.ZodType, values = inner.values): Case {
  return { code: `${inner.code}.${call}`, schema, values };
}

function fieldOf(inner: Case, kind: string, seed: number): Case {
  if (kind === 'required') return inner;
  if (kind === 'optional') return wrap(inner, 'optional()', inner.schema.optional());
  const given = fc.sample(inner.values, { seed, numRuns: 5 }).find((value) => inner.schema.safeParse(value).success);
  if (given === undefined) return inner;
  if (kind === 'prefault') return wrap(inner, `prefault(${JSON.stringify(given)})`, inner.schema.prefault(given));
  // A stored default is parsed like any value, so this takes one that parsing leaves alone.
  const value = inner.schema.parse(given);
  const again = inner.schema.safeParse(value);
  if (again.success && JSON.stringify(again.data) !== JSON.stringify(value)) return inner;
  const defaulted = wrap(inner, `default(${JSON.stringify(value)})`, inner.schema.default(value));
  return kind === 'default' ? defaulted : wrap(defaulted, 'nullable()', defaulted.schema.nullable());
}

function objectOf(inner: fc.Arbitrary<Case>, names = ['a', 'b', 'c']): fc.Arbitrary<Case> {
  const kind = fc.constantFrom('required', 'optional', 'default', 'prefault', 'nullable default');
  const field = fc.tuple(inner, kind, fc.nat()).map(([one, how, seed]) => fieldOf(one, how, seed));
  return fc.dictionary(fc.constantFrom(...names), field, { minKeys: 1, maxKeys: 2 }).map((fields) => {
    const each = <Value>(pick: (one: Case) => Value) =>
      Object.fromEntries(Object.entries(fields).map(([name, one]) => [name, pick(one)]));
    const requiredKeys = Object.keys(fields).filter((name) => fields[name].schema._zod.optin === undefined);
    return {
      code: `z.object({ ${Object.entries(fields)
        .map(([name, { code }]) => `${name}: ${code}`)
        .join(', ')} })`,
      schema: z.object(each(({ schema }) => schema)),
      values: fc.record(
        each(({ values }) => fc.oneof({ arbitrary: values, weight: 15 }, fc.constantFrom(null, 7, 'x'))),
        { requiredKeys, noNullPrototype: true },
      ),
    };
  });
}

function recordOf({ code, schema, values }: Case): Case {
  const entries = fc.dictionary(fc.constantFrom('k', 'l'), values, { noNullPrototype: true });
  return { code: `z.record(z.string(), ${code})`, schema: z.record(z.string(), schema), values: entries };
}

function tupleOf([a, b]: Case[]): Case {
  return {
    code: `z.tuple([${a.code}, ${b.code}])`,
    schema: z.tuple([a.schema, b.schema]),
    values: fc.tuple(a.values, b.values),
  };
}

function unionOf([a, b]: Case[]): Case {
  return {
    code: `z.union([${a.code}, ${b.code}])`,
    schema: z.union([a.schema, b.schema]),
    values: fc.oneof(a.values, b.values),
  };
}

function intersectionOf([a, b]: Case[]): Case {
  const values = fc.tuple(a.values, b.values).map((both) => Object.assign({}, ...both));
  return wrap(a, `and(${b.code})`, a.schema.and(b.schema), values);
}

function taggedUnionOf(objects: Case[]): Case {
  const [first, second] = objects.map(({ schema }, kind) => (schema as z.ZodObject).extend({ kind: z.literal(kind) }));
  return {
    code: `byKind(${objects.map(({ code }) => code).join(', ')})`,
    schema: z.discriminatedUnion('kind', [first, second]),
    values: fc.oneof(...objects.map(({ values }, kind) => values.map((value) => ({ ...(value as object), kind })))),
  };
}
