import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import * as mini from 'zod/mini';
import { DEFAULT_LIMITS } from '../../src/model/limits.js';
import { z } from '../../src/plugin/index.js';
import { encodeJson } from '../../src/runner/attempt/encode.js';
import { maskOf } from '../../src/runner/attempt/mask.js';
import { makePlugin } from '../../src/runner/load/make-plugin.js';
import { readSpec } from '../../src/runner/load/spec.js';

const load = async (options) =>
  makePlugin(await readSpec({ run() {}, ...options }, 'job/index.ts', 'v'), '', DEFAULT_LIMITS);

test('every option has its default', async () => {
  expect((await load({})).spec).toEqual({
    name: 'job',
    description: '',
    file: 'job/index.ts',
    version: 'v',
    inputSchema: { type: 'object' },
    concurrency: 1,
    whenBusy: 'reject',
    order: 'fifo',
    maxQueued: 100_000,
    dedup: true,
    graceMs: 3000,
    isolation: 'thread',
    resumable: false,
    idempotent: false,
    approval: false,
  });
});

test.each([
  [
    { dedup: { keep: '1h' }, timeout: '1m30s', grace: 0 },
    { dedup: true, keepMs: 3_600_000, timeoutMs: 90_000, graceMs: 0 },
  ],
  [
    { dedup: false, memoryMb: 64 },
    { dedup: false, isolation: 'process', memoryMb: 64 },
  ],
  [
    { lease: '2m', idempotent: true },
    { leaseMs: 120_000, isolation: 'process', idempotent: true },
  ],
  [{ output: z.string() }, { outputSchema: { type: 'string' } }],
  [{ dedup: 'queued' }, { dedup: true, dedupQueuedOnly: true }],
  [
    { rate: { limit: 5, per: '1s', key: 'shop', name: 'api' } },
    { rate: { limit: 5, perMs: 1000, key: 'shop', name: 'api' } },
  ],
  [{ schedule: [{ every: '1m' }, { cron: '0 3 * * *' }] }, { schedules: [{ everyMs: 60_000 }, { cron: '0 3 * * *' }] }],
  [{ retry: { attempts: 3 } }, { retry: { attempts: 3, backoffMs: 1000, maxBackoffMs: 3_600_000 } }],
  [
    { schedule: { cron: '0 3 * * *' } },
    { schedules: [{ cron: '0 3 * * *', timezone: 'UTC', input: '{}', catchUp: false }] },
  ],
  [
    { schedule: { every: '5m', input: { a: 1 }, catchUp: true } },
    { schedules: [{ everyMs: 300_000, input: '{"a":1}', catchUp: true }] },
  ],
])('reads %j', async (options, spec) => {
  expect((await load(options)).spec).toMatchObject(spec);
});

test.each([
  [{ concurency: 2 }, 'concurency is not a known option (did you mean concurrency?)'],
  [{ retry: { attempts: 2, backof: 1 } }, 'retry.backof is not a known option (did you mean backoff?)'],
  [{ run: 1 }, 'run must be a function'],
  [{ name: 'two words' }, 'cannot name a task'],
  [{ concurrency: 0 }, 'concurrency must be a whole number from 1'],
  [{ whenBusy: 'wait' }, "whenBusy must be 'reject' or 'queue', not 'wait'"],
  [{ timeout: 'soon' }, 'timeout must be a duration above zero'],
  [{ dedup: true }, "dedup must be 'active', 'queued', false or"],
  [{ retry: {} }, 'retry.attempts is required'],
  [{ retry: { attempts: 2, backoff: '1m', maxBackoff: '1s' } }, 'shorter than'],
  [{ memoryMb: 64, isolation: 'shared' }, "memoryMb holds only with isolation 'process'"],
  [{ input: z.object({ tenant: z.string() }), concurrencyKey: 'tennant' }, 'did you mean tenant?'],
  [{ lease: '1m', isolation: 'thread' }, "lease holds only with isolation 'process'"],
  [{ rate: { limit: 5 } }, 'rate.per is required'],
  [{ rate: { limit: 5, per: 1, name: 'two words' } }, 'cannot name a rate'],
  [
    { input: z.object({ shop: z.string() }), rate: { limit: 5, per: 1, key: 'shops' } },
    'rate.key "shops" is not a field',
  ],
  [{ schedule: [{ every: '1m' }, { cron: '61 * * * *' }] }, 'schedule[1].cron'],
  [{ schedule: [{ every: '1m' }, { every: '60s' }] }, 'schedule[1] has the same timing'],
  [{ setup: {} }, 'setup must be a function'],
  [{ secrets: 'password' }, 'secrets must be a list'],
  [{ output: { type: 'text' } }, 'output is not a valid JSON Schema'],
  [{ input: z.string() }, 'input must describe an object'],
  [{ input: { id: z.string() } }, 'wrap it in z.object()'],
  [{ input: z.object({ at: z.date() }) }, 'input.at must describe JSON'],
  [{ input: { properties: { a: { type: 'text' } } } }, 'not a valid JSON Schema'],
  [{ schedule: { cron: '* * * * *', every: 5 } }, 'either cron or every'],
  [{ schedule: { every: 5, timezone: 'UTC' } }, 'timezone goes with cron'],
  [{ schedule: { cron: '61 * * * *' } }, 'schedule.cron'],
  [{ schedule: { cron: '0 0 30 2 *' } }, 'never comes'],
  [{ schedule: { cron: '0 0 * * *', timezone: 'Mars/Olympus' } }, 'schedule.timezone'],
  [{ input: z.object({ n: z.int() }), schedule: { every: 5 } }, 'schedule.input.n'],
  [{ input: z.object({}), schedule: { every: 5, input: { n: 1 } } }, 'schedule.input.n is not a known field'],
])('refuses mistake %#', async (options, message) => {
  await expect(load(options)).rejects.toThrow(message);
});

describe('input schemas', () => {
  const a = { properties: { a: {} } };
  const b = { properties: { b: {} } };

  test.each([
    ['nested objects', z.object({ o: z.array(z.object({ a: z.int() })) }), { o: [{ a: 1 }] }, { o: [{ a: 1, x: 1 }] }],
    ['loose objects', z.object({ o: z.looseObject({}) }), { o: { x: 1 } }, { o: {}, x: 1 }],
    ['unions', z.union([z.object({ a: z.int() }), z.object({ b: z.int() })]), { b: 1 }, { b: 1, x: 1 }],
    ['zod/mini', mini.object({ a: mini.int() }), { a: 1 }, { a: 1, x: 1 }],
    [
      'patterns with flags',
      z.object({ a: z.string().regex(/^a$/i), b: z.string().regex(/^b$/) }),
      { a: 'A', b: 'b' },
      { a: 'a', b: 'B' },
    ],
    ['allOf', { allOf: [a, b] }, { a: 1, b: 1 }, { a: 1, x: 1 }],
    ['an extended $ref', { definitions: { a }, allOf: [{ $ref: '#/definitions/a' }], ...b }, { a: 1, b: 1 }, { x: 1 }],
    ['oneOf beside properties', { ...a, oneOf: [{ ...b, required: ['b'] }] }, { a: 1, b: 1 }, { b: 1, x: 1 }],
    [
      'a field named properties',
      { properties: { properties: { type: 'object' } } },
      { properties: { x: 1 } },
      { x: 1 },
    ],
    [
      'draft 7',
      {
        $schema: 'http://json-schema.org/draft-07/schema#',
        definitions: { a },
        properties: { pair: { items: [{ $ref: '#/definitions/a' }], additionalItems: { type: 'integer' } } },
      },
      { pair: [{ a: 1 }, 2] },
      { pair: [{ x: 1 }, 2] },
    ],
  ])('%s', async (_name, input, good, bad) => {
    const { checker } = await load({ input });
    expect(JSON.parse(checker.check(good).input)).toEqual(good);
    expect(() => checker.check(bad)).toThrow(/^input/);
  });

  test('a secret stays one however its schema is built on', async () => {
    const secret = () => z.string().meta({ secret: true });
    const fields = [
      secret().min(1).optional(),
      secret().describe('key').nullable(),
      secret().transform((text) => text),
      secret().refine(Boolean).default('d'),
      z
        .string()
        .transform((text) => text)
        .meta({ secret: true }),
      z.preprocess((text) => text, secret()),
      z.string().pipe(secret()),
    ];
    for (const [index, key] of fields.entries()) {
      const { checker } = await load({ input: z.object({ key }) });
      expect(checker.check({ key: 'hunter2' }).input, `field ${index}`).toBe('{"key":"********"}');
    }
  });
});

test('any JSON value is encoded as JSON.stringify would', () => {
  const same = (value) => encodeJson(value, 'result', DEFAULT_LIMITS) === JSON.stringify(value);
  fc.assert(fc.property(fc.jsonValue({ maxDepth: 5, stringUnit: 'grapheme' }), same), { seed: 1 });
});

test('masking leaves no secret showing, and the result is still JSON', () => {
  const secret = fc.string({ minLength: 1, maxLength: 4, unit: fc.constantFrom(...'ab"\\,:{\né') });
  const hidden = (secrets, filler) => {
    const text = JSON.parse(encodeJson(secrets.join(filler), 'result', DEFAULT_LIMITS, maskOf(secrets)));
    return secrets.every((each) => !text.includes(each));
  };
  fc.assert(fc.property(fc.array(secret, { minLength: 1, maxLength: 4 }), secret, hidden), { seed: 1 });
});
