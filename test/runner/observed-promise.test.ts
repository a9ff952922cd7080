import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { ObservedPromise } from '../../src/runner/attempt/observed-promise.js';

const handler = () => {};

test.each([
  ['nothing', false, () => {}],
  ['await', true, async (open) => await open],
  ['return', true, async (open) => open],
  ['a chain', true, async (open) => await open.then(handler).catch(handler).finally(handler)],
  ['all', true, (open, done) => Promise.all([done, open])],
  ['allSettled', true, (open, _, failed) => Promise.allSettled([failed, open])],
  ['all, with one handler for both', true, (open, done) => Promise.all([done.then(handler), open.then(handler)])],
  ['all, after a rejection', false, (open, _, failed) => Promise.all([failed, open]).catch(handler)],
  ['an open race', true, (open) => Promise.race([open, new Promise(handler)])],
  ['a lost race', false, (open, done) => Promise.race([done, open])],
  ['a race lost to a rejection', false, (open, _, failed) => Promise.race([failed, open]).catch(handler)],
  ['a lost race of chains', false, (open, done) => Promise.race([done.then(handler), open.finally(handler)])],
  ['a lost race, and then await', true, (open, done) => Promise.race([done, open]).then(async () => await open)],
  ['a lost race, and then another', true, (open, done) => Promise.race([done, open]).then(() => Promise.race([open]))],
  ['any, after a rejection', true, (open, _, failed) => Promise.any([failed, open])],
  ['any, after a success', false, (open, done) => Promise.any([done, open])],
])('after %s, a pending promise is awaited: %s', async (_, awaited, use) => {
  const promises = [new Promise(handler), Promise.resolve(), Promise.reject(new Error())].map(ObservedPromise.of);
  for (const promise of promises) promise.allowLateHandling();
  void use(...promises);
  await nextTurn();
  expect(promises[0].awaited).toBe(awaited);
});
