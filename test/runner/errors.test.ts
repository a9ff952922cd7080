import { Socket } from 'node:net';
import { expect, test } from 'vitest';
import { describeError } from '../../src/runner/attempt/describe-error.js';
import { maskOf } from '../../src/runner/attempt/mask.js';

const fieldsOf = (fields, secrets) => {
  const described = describeError(Object.assign(new Error('failed'), fields), maskOf(secrets));
  return described.fields && JSON.parse(described.fields);
};

test('an error keeps its own fields, whatever they hold', () => {
  const response = { status: 422, data: { why: 'bad vat id' }, socket: new Socket(), body: Buffer.from('x') };
  const odd = {
    id: 1n,
    at: new Date(0),
    seen: new Set([1]),
    get broken() {
      throw new Error();
    },
  };
  odd.self = odd;
  expect(fieldsOf({ code: 'E_BAD', response, odd, retry() {} })).toEqual({
    response: { status: 422, data: { why: 'bad vat id' }, socket: '[Socket]', body: '[Buffer]' },
    odd: { id: '1', at: '1970-01-01T00:00:00.000Z', seen: [1], broken: '[unreadable]', self: '[circular]' },
  });
  expect(fieldsOf({})).toBeUndefined();
  expect(describeError({ status: 429 }).fields).toBe('{"status":429}');
});

test("the input's secrets and a client's credentials are masked", () => {
  const config = { url: 'https://app:pw@host/path?api_key=k&page=2', headers: { Authorization: 'Bearer t' } };
  expect(fieldsOf({ config, detail: 'key hunter2 exists', pin: 4711 }, ['hunter2', '4711'])).toEqual({
    config: { url: 'https://app:********@host/path?api_key=********&page=2', headers: { Authorization: '********' } },
    detail: 'key ******** exists',
    pin: '********',
  });
});

test('vast fields are cut, and the small ones beside them stay', () => {
  let tree = ['x'.repeat(10_000)];
  for (let depth = 0; depth < 30; depth++) tree = Array(1000).fill(tree);
  const fields = fieldsOf({ tree, text: 'y'.repeat(1e6), status: 500 });
  expect(fields.status).toBe(500);
  expect(JSON.stringify(fields).length).toBeLessThanOrEqual(8000);
});

test('an AggregateError keeps its errors, up to a bound on the whole description', () => {
  const both = new AggregateError([new Error('first'), Object.assign(new Error('second'), { port: 5432 })]);
  expect(describeError(both)).toMatchObject({
    message: '2 errors',
    errors: [{ message: 'first' }, { message: 'second', fields: '{"port":5432}' }],
  });
  let nested = new Error('leaf');
  for (let depth = 0; depth < 10; depth++) nested = new AggregateError(Array(100).fill(nested));
  expect(JSON.stringify(describeError(nested)).match(/"name"/g)).toHaveLength(20);
});
