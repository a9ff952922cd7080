import { expect, test } from 'vitest';
import { copyRun } from '../../dist/model/run-copy.js';

const stored = Object.freeze({ id: 'a', task: 'job', state: 'queued', input: '{}', readyQueue: 'job' });

test('a copy of a run has the changes, and is stored without the fields that are not set', () => {
  const copy = copyRun(stored, { state: 'running', readyQueue: undefined });
  expect(JSON.parse(JSON.stringify(copy))).toStrictEqual({ id: 'a', task: 'job', state: 'running', input: '{}' });
});

test('every field of a run is copied to its own place', () => {
  const fields = Object.keys(copyRun(stored));
  const full = Object.fromEntries(fields.map((field) => [field, field]));
  expect(copyRun(full)).toStrictEqual(full);
});

test('a field that a later release added outlasts any number of copies', () => {
  const claimed = copyRun({ ...stored, later: 1 }, { state: 'running' });
  expect(copyRun(claimed, { state: 'succeeded' })).toMatchObject({ id: 'a', state: 'succeeded', later: 1 });
});
