import { expect, test } from 'vitest';
import { DEFAULT_LIMITS } from '../../src/model/limits.js';
import { secretTexts } from '../../src/model/secrets.js';
import { InputChecker } from '../../src/schema/input-checker.js';
import { withoutSecretValues } from '../../src/schema/secrets.js';

const schema = {
  type: 'object',
  $defs: { token: { type: 'string', secret: true } },
  properties: {
    login: { secret: true, default: {}, properties: { password: { default: 'hidden-1' } } },
    token: { $ref: '#/$defs/token', default: 'hidden-2' },
    hosts: { default: [{ key: 'hidden-3' }], items: { properties: { key: { secret: true, examples: ['hidden-4'] } } } },
    default: { type: 'integer', default: 7 },
  },
};

test('a shown schema gives no secret away, and keeps everything else', () => {
  const shown = withoutSecretValues(schema);
  expect(JSON.stringify(shown)).not.toContain('hidden');
  expect(shown.properties.default).toEqual({ type: 'integer', default: 7 });
});

test('secrets are masked wherever the schema marks them', () => {
  const { input, secretInput } = new InputChecker(schema, DEFAULT_LIMITS).check({});
  expect(JSON.parse(input)).toEqual({ login: '********', token: '********', hosts: [{ key: '********' }], default: 7 });
  expect(secretTexts(JSON.parse(secretInput), JSON.parse(input))).toEqual(['hidden-1', 'hidden-2', 'hidden-3']);
});
