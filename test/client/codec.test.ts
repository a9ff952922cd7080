import { create, type DescMessage, fromBinary, fromJson, toBinary } from '@bufbuild/protobuf';
import { timestampFromMs, ValueSchema } from '@bufbuild/protobuf/wkt';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { decode } from '../../src/client/decode.js';
import { encode } from '../../src/client/encode.js';
import { unsuccessful } from '../../src/client/error.js';
import { RunSchema, RunState } from '../../src/gen/taskwarden/v1/run_pb.js';
import { TaskService } from '../../src/gen/taskwarden/v1/task_service_pb.js';

const objects = fc.dictionary(fc.string({ unit: 'binary' }), fc.jsonValue({ stringUnit: 'binary' }));
const asJson = (value) => JSON.parse(JSON.stringify(value));

test('the protobuf library reads what the client writes', () => {
  const { input: schema } = TaskService.method.startTask;
  fc.assert(
    fc.property(objects, fc.integer(), fc.string({ unit: 'binary', size: 'large' }), (input, priority, reason) => {
      const message = fromBinary(schema, encode(schema, { input, priority, reason, timeout: 1500 }));
      expect(asJson(message.input)).toEqual(asJson(input));
      expect(message).toMatchObject({ priority, reason, timeout: { seconds: 1n, nanos: 5e8 } });
    }),
    { seed: 1 },
  );
});

test('the client reads what the protobuf library writes', () => {
  fc.assert(
    fc.property(objects, fc.integer(), fc.date({ min: new Date(0), noInvalidDate: true }), (json, priority, time) => {
      const result = fromJson(ValueSchema, asJson(json));
      const error = { message: '\ufeff is kept, even at the start of a long text', errors: [{ name: 'RangeError' }] };
      const run = create(RunSchema, {
        result,
        priority,
        error,
        state: RunState.TIMED_OUT,
        createdAt: timestampFromMs(+time),
      });
      const plain = decode(RunSchema, Buffer.from(toBinary(RunSchema, run)));
      expect(asJson(plain.result)).toEqual(asJson(json));
      expect(plain).toMatchObject({
        priority,
        error,
        state: 'timed_out',
        createdAt: time.toISOString(),
        id: '',
        attempts: [],
      });
    }),
    { seed: 1 },
  );
});

test('every message of the API has only fields that the client can read', () => {
  const seen = new Set<DescMessage>();
  const visit = (schema: DescMessage) => {
    if (seen.has(schema) || schema.typeName.startsWith('google.')) return;
    seen.add(schema);
    expect(() => decode(schema, Buffer.alloc(0))).not.toThrow();
    for (const { message } of schema.fields) if (message) visit(message);
  };
  for (const { output } of TaskService.methods) visit(output);
  expect(seen).toContain(RunSchema);
});

test('a refused request leaves nothing in the next one', () => {
  const { input: schema } = TaskService.method.startTask;
  expect(() => encode(schema, { task: 'first', input: { a: { b: 1n } } })).toThrow('input.a.b');
  expect(fromBinary(schema, encode(schema, { reason: 'next' }))).toEqual(create(schema, { reason: 'next' }));
});

test.each([
  ['timed_out', 'RUN_TIMED_OUT'],
  ['cancelled', 'RUN_CANCELLED'],
  ['interrupted', 'RUN_INTERRUPTED'],
])('a run that ends as %s has the reason %s', (state, reason) => {
  expect(unsuccessful({ id: 'id', task: 'echo', state })).toMatchObject({ code: 'aborted', reason });
});
