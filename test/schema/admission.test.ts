import { randomUUID } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { file } from '../../src/plugin/index.js';
import { admit, checkerOf } from './load.js';

const dryRun = { type: 'boolean', default: true };
const tagged = (kind: string, rest: object) => ({ properties: { kind: { const: kind }, ...rest }, required: ['kind'] });

describe('defaults', () => {
  test.each([
    [
      'oneOf',
      { oneOf: [tagged('a', { n: { default: 1 } }), tagged('b', { dryRun })] },
      { kind: 'b' },
      { kind: 'b', dryRun: true },
    ],
    [
      'a required field of a branch',
      { anyOf: [{ properties: { dryRun }, required: ['dryRun'] }] },
      {},
      { dryRun: true },
    ],
    ['a reference', { $defs: { dryRun }, properties: { dryRun: { $ref: '#/$defs/dryRun' } } }, {}, { dryRun: true }],
    [
      'an anchor',
      {
        $id: 'https://example.com/job',
        $defs: { d: { $anchor: 'd', ...dryRun } },
        properties: { dryRun: { $ref: 'job#d' } },
      },
      {},
      { dryRun: true },
    ],
    [
      'a branch chosen by a default',
      { properties: { kind: { default: 'b' } }, oneOf: [tagged('a', {}), tagged('b', { dryRun })] },
      {},
      { kind: 'b', dryRun: true },
    ],
    [
      'a condition on a default',
      JSON.parse(`{ "properties": { "mode": { "default": "safe" }, "n": { "default": 1 } }, "allOf": [{
        "if": { "properties": { "mode": { "const": "fast" } } },
        "then": { "properties": { "n": { "default": 100 } } }, "else": { "properties": { "n": { "default": 2 } } } }] }`),
      {},
      { mode: 'safe', n: 2 },
    ],
    [
      'a field that a oneOf counts',
      { properties: { a: { default: 1 }, b: {} }, oneOf: [{ required: ['a'] }, { required: ['b'] }] },
      { b: 2 },
      { a: 1, b: 2 },
    ],
    ['a schema that contains itself', { properties: { next: { $ref: '#', default: {} } } }, {}, { next: {} }],
    ['an optional union', z.object({ u: z.union([z.string(), z.int().catch(3)]).optional() }), {}, {}],
    ['a transform that has its own', z.object({ n: z.int().default(1).transform(String).default('none') }), {}, {}],
    ['an optional catch', z.object({ n: z.int().catch(3).optional() }), {}, {}],
    ['a tuple', z.object({ t: z.tuple([z.int(), z.int().default(2)]) }), { t: [1] }, { t: [1, 2] }],
    [
      'a record over an enum',
      z.object({ r: z.record(z.enum(['x', 'y']), z.int().default(0)) }),
      { r: { x: 1 } },
      { r: { x: 1, y: 0 } },
    ],
    [
      'a union whose first option may be missing',
      z.object({ u: z.union([z.string().optional(), z.int().default(1)]) }),
      {},
      {},
    ],
  ])('in %s', async (_name, schema, given, stored) => {
    expect(admit(await checkerOf(schema), given).stored).toEqual(stored);
  });

  test('one that must be computed for each run, or that its field refuses, is left to the start of the run', async () => {
    const schema = z.object({
      id: z.string().default(() => randomUUID()),
      day: z.string().default(() => new Date().toISOString().slice(0, 10)),
      short: z.string().min(3).default(''),
      refined: z.string().refine(Boolean).default(''),
      fixed: z.array(z.int()).default(() => [1]),
    });
    expect(admit(await checkerOf(schema), {}).stored).toEqual({ fixed: [1] });
  });

  test('of a branch that a refinement may refuse are not applied', async () => {
    const branch = (dry: boolean) => z.object({ n: z.int(), dryRun: z.boolean().default(dry) });
    const schema = z.union([branch(false).refine(({ n }) => n < 10), branch(true)]);
    expect(schema.parse(admit(await checkerOf(schema), { n: 500 }).stored)).toEqual({ n: 500, dryRun: true });
  });
});

describe('a refusal', () => {
  const shape = z.discriminatedUnion('kind', [
    z.object({ kind: z.literal('circle'), radius: z.number().positive() }),
    z.object({ kind: z.literal('square'), side: z.number() }),
  ]);

  test.each([
    [z.int().min(1).default(50), 0, 'input.x must be >= 1, not 0 (for example 50)'],
    [z.string(), 5, 'input.x must be string, not 5 (for example "text")'],
    [z.number().multipleOf(0.05), 1.02, 'input.x must be a multiple of 0.05, not 1.02 (for example 1)'],
    [z.iso.date(), '01/02/2030', 'input.x must be a date, not "01/02/2030" (for example "2030-01-31")'],
    [z.iso.datetime(), undefined, 'input.x is required (for example "2030-01-31T09:30:00Z")'],
    [z.string().regex(/^[A-Z]{2}-\d{4}$/), 'x', 'input.x must have the expected form, not "x" (for example "AB-1234")'],
    [
      z
        .string()
        .regex(/^\d+$/, 'must be digits')
        .meta({ examples: ['42'] }),
      'x',
      'input.x must be digits, not "x" (for example "42")',
    ],
    [z.string().startsWith('cus_'), 'x', 'input.x must start with "cus_", not "x" (for example "cus_")'],
    [z.string().trim().min(1), ' ', 'input.x must have at least 1 character, not " " (for example "text")'],
    [
      file(),
      'a.csv',
      `input.x must be the id of an uploaded file, not "a.csv" (for example "twfile_${'0'.repeat(32)}")`,
    ],
    [z.enum(['a', 'b']), 'c', 'input.x must be one of ["a","b"], not "c"'],
    [z.email().nullable(), 'x', 'input.x must be an email address, not "x" (for example "name@example.com")'],
    [z.int().nullable(), 'x', 'input.x must be integer or null, not "x" (for example 1)'],
    [shape, { kind: 'circle', radius: 0 }, 'input.x.radius must be > 0, not 0 (for example 1)'],
    [shape, { kind: 'star' }, 'input.x.kind must be "circle" or "square", not "star"'],
    [shape, { kind: 'square', side: 1, sid: 1 }, 'input.x.sid is not a known field (did you mean side?)'],
    [
      z.record(z.string().regex(/^[a-z]+$/), z.int()),
      { A: 1 },
      'input.x must have keys of the expected form, not "A" (for example "abc")',
    ],
    [
      z.coerce.number(),
      '12345678901234567890',
      'input.x is a whole number too large to arrive exactly: send it as a string',
    ],
  ])('says what is wrong: %#', async (x, value, message) => {
    expect(admit(await checkerOf(z.object({ x })), { x: value }).refusal).toBe(message);
  });

  test('of a deep value names its mistake, in a union that would take for ever to search whole', async () => {
    const step = z.lazy(() =>
      z.union(
        ['a', 'b'].map((kind) => z.object({ kind: z.literal(kind), n: z.int().default(1), next: step.optional() })),
      ),
    );
    const chain = (depth: number, last: object): object =>
      depth === 0 ? last : { kind: 'b', next: chain(depth - 1, last) };
    const checker = await checkerOf(z.object({ first: step }));
    expect(JSON.stringify(admit(checker, { first: chain(50, { kind: 'a' }) }).stored)).toContain('{"kind":"a","n":1}');
    expect(admit(checker, { first: chain(50, { kind: 'c' }) }).refusal).toMatch(
      /next\.kind must be "a" or "b", not "c"$/,
    );
  });

  test('of a plain JSON Schema shows no pattern either', async () => {
    const checker = await checkerOf({ properties: { sku: { type: 'string', pattern: '^SKU\\d{3}$' } } });
    expect(admit(checker, { sku: '1' }).refusal).toBe(
      'input.sku must have the expected form, not "1" (for example "SKU123")',
    );
  });
});

test('a number that may be a rounded id is refused, and a large quantity is not', async () => {
  const checker = await checkerOf(undefined);
  const refuses = (digits: string) => admit(checker, JSON.parse(`{"id":${digits}}`)).refusal !== undefined;
  const ids = [
    '9007199254740993',
    '18446744073709551617',
    '-50000000000000000001',
    '99999999999999999999',
    '1234567890123456789012345',
  ];
  expect(ids.filter(refuses)).toEqual(ids);
  expect(['9007199254740991', '6.022e23', '1.7976931348623157e308'].filter(refuses)).toEqual([]);
});

describe('a stored input under another version', () => {
  const id = z.int();
  const withDryRun = z.object({ id, dryRun: z.boolean().default(true) });
  const underOther = async (accepting: unknown, running: unknown, given: object) => {
    const first = await checkerOf(accepting);
    return (await checkerOf(running)).fit(first.check({ ...given }), first);
  };

  test.each([
    ['does not list', z.object({ id })],
    ['only lets through', z.looseObject({ id })],
    ['has no schema for', undefined],
    [
      'lists only in a branch that it does not take',
      z.union([z.object({ id }), z.object({ id, dryRun: z.boolean() })]),
    ],
  ])('does not fit one that %s a field', async (_name, running) => {
    expect((await underOther(withDryRun, running, { id: 1 })).problem).toMatch(
      /^input\.(dryRun|id) is not a known field/,
    );
  });

  test('does not fit one that ignores a field deep inside it', async () => {
    const rows = (row: z.ZodType) => z.object({ rows: z.array(row) });
    expect(await underOther(rows(withDryRun), rows(z.looseObject({ id })), { rows: [{ id: 1 }] })).toEqual({
      problem: 'input.rows[0].dryRun is not a known field',
    });
  });

  test("gets that version's defaults, and keeps fields that neither lists", async () => {
    expect(await underOther(z.looseObject({ id }), withDryRun.loose(), { id: 1, note: 'x' })).toEqual({
      input: '{"id":1,"note":"x","dryRun":true}',
    });
  });

  test('keeps its secrets where that version has no mark', async () => {
    const marked = z.object({ key: z.string().meta({ secret: true }) });
    expect(await underOther(marked, z.object({ key: z.string() }), { key: 'hunter2' })).toEqual({
      input: '{"key":"********"}',
      secretInput: '{"key":"hunter2"}',
    });
    expect((await underOther(marked, z.object({ key: z.uuid() }), { key: 'hunter2' })).problem).toMatch(
      /^input.key must be a UUID \(for/,
    );
  });
});
