import { create, toBinary } from '@bufbuild/protobuf';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Principal } from '../../src/api/access/principal.js';
import { decodeBinary, decodeJson } from '../../src/api/wire/request.js';
import { StartBatchRequestSchema } from '../../src/gen/taskwarden/v1/task_service_pb.js';
import { ServiceError } from '../../src/model/errors.js';

const SEEDED = { seed: 7, numRuns: 200 };
const key = fc.oneof(fc.string({ unit: 'grapheme' }), fc.constantFrom('__proto__', 'inputs', '$ref', '"],\\'));
const input = fc.dictionary(key, fc.jsonValue({ maxDepth: 4, stringUnit: 'grapheme' }), { maxKeys: 4 });
const encode = (inputs) =>
  toBinary(StartBatchRequestSchema, create(StartBatchRequestSchema, { task: 't', inputs, reason: 'r' }));

test("reads back whatever the library's encoder writes", () => {
  fc.assert(
    fc.property(fc.array(input, { maxLength: 5 }), (inputs) => {
      const decoded = decodeBinary(StartBatchRequestSchema, encode(inputs), 64);
      expect(decoded.message).toMatchObject({ task: 't', reason: 'r', inputs: [] });
      expect(JSON.stringify([...decoded.inputs()])).toBe(JSON.stringify(inputs));
    }),
    SEEDED,
  );
});

test('a damaged message is read or refused as invalid, and never fails otherwise', () => {
  let refused = 0;
  fc.assert(
    fc.property(fc.array(input, { minLength: 1, maxLength: 3 }), fc.nat(), fc.nat(255), (inputs, at, byte) => {
      const bytes = encode(inputs);
      bytes[at % bytes.length] = byte;
      try {
        Array.from(decodeBinary(StartBatchRequestSchema, bytes, 64).inputs());
      } catch (error) {
        expect(error).toBeInstanceOf(ServiceError);
        expect(error.code).toBe('invalid_argument');
        refused++;
      }
    }),
    { ...SEEDED, numRuns: 500 },
  );
  expect(refused).toBeGreaterThan(100);
});

test('a JSON batch that is parsed in slices equals one that is parsed whole', () => {
  fc.assert(
    fc.property(fc.array(input, { minLength: 1, maxLength: 5 }), key, fc.nat(2), (some, reason, indent) => {
      const copies = Math.ceil(200_000 / JSON.stringify(some).length);
      const inputs = Array.from({ length: copies }, () => some).flat();
      const text = JSON.stringify({ reason, inputs, task: 'inputs' }, null, indent);
      const decoded = decodeJson(StartBatchRequestSchema, Buffer.from(text));
      expect(decoded.message).toMatchObject({ task: 'inputs', reason });
      expect(JSON.stringify([...decoded.inputs()]) === JSON.stringify(inputs)).toBe(true);
    }),
    { ...SEEDED, numRuns: 15 },
  );
});

test("a batch's items are converted only as they are asked for", () => {
  const text = `{"inputs":[${'{"n":1},'.repeat(50_000)}{oops}]}`;
  const items = decodeJson(StartBatchRequestSchema, Buffer.from(text)).inputs()[Symbol.iterator]();
  expect(items.next().value).toEqual({ n: 1 });
  expect(() => Array.from(items)).toThrow(/not valid JSON at or after inputs\[4\d{4}\]/);
});

test('a task pattern matches as a glob of stars does', () => {
  const text = (...units) => fc.string({ unit: fc.constantFrom(...units), maxLength: 6 });
  fc.assert(
    fc.property(text('a', 'b', '.', '*'), text('a', 'b', '.'), (pattern, name) => {
      const glob = new RegExp(`^${pattern.replaceAll('.', '\\.').replaceAll('*', '.*')}$`);
      expect(new Principal('x', [{ role: 'viewer', tasks: [pattern] }]).may('read', name)).toBe(glob.test(name));
    }),
    { ...SEEDED, numRuns: 3000 },
  );
});
