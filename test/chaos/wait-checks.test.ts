import { expect, test } from 'vitest';
import { check } from './checks/check.js';
import type { Evidence } from './evidence.js';
import type { Execution } from './plugin/ledger.js';
import { faultlessStory, type Story } from './sample-evidence.js';

type Alteration = (story: Story, evidence: Evidence, waits: NonNullable<Execution['waits']>) => unknown;

/** A parent is parked while its two children run, and is replayed to its end. */
function findings(alter: Alteration) {
  const story = faultlessStory();
  story.start('parent', 'parent', { id: 'p', napMs: 1000 });
  story.execute('parent');
  for (const name of ['first', 'second']) story.start(name, 'child', { id: `p/${name}` }, { parentRunId: 'parent' });
  story.audit({ action: 'run.ask', runId: 'parent' });
  story.settle('parent', { state: 'waiting' });
  story.succeed('first');
  story.fail('second', 'failed');
  story.evidence.answers.push({ runId: 'parent', answer: 'yes' });
  story.change('parent', 'run.wake', 'queued');
  const outcomes = { first: 'first#1', second: 'failed', nap: story.now - 1000, confirm: 'yes' };
  const waits = Object.entries(outcomes).map(([name, outcome]) => ({ name, outcome, at: story.now }));
  story.succeed('parent', { waits });
  alter(story, story.evidence, waits);
  return check(story.evidence).violations;
}

const set = (target: object | undefined, facts: object) => Object.assign(target as object, facts);

test('finds nothing in a parent that was parked and replayed', () => {
  expect(Object.values(findings(() => {})).flat()).toEqual([]);
});

test.each<[string, RegExp, Alteration]>([
  [
    'a replay starts a child again',
    /child "first" 2 times/,
    (story) => story.start('again', 'child', { id: 'p/first' }, { parentRunId: 'parent' }),
  ],
  ['a child loses its parent', /does not name run parent/, (story) => set(story.run('first'), { parentRunId: '' })],
  [
    "a parent gets another child's result",
    /got second#1 from "first"/,
    (_, __, waits) => set(waits[0], { outcome: 'second#1' }),
  ],
  [
    'a parent gets the outcome of a child that never was',
    /from "item-0"/,
    (_, __, waits) => set(waits[0], { name: 'item-0' }),
  ],
  ['a sleep ends early', /woke before its time/, (story, _, waits) => set(waits[2], { outcome: story.now - 500 })],
  [
    'an acknowledged answer is lost',
    /got no from "confirm", where yes/,
    (_, __, waits) => set(waits[3], { outcome: 'no' }),
  ],
  ['two answers are taken', /answers yes and no/, (_, { answers }) => answers.push({ runId: 'parent', answer: 'no' })],
  ['a replay asks again', /more than once/, (story) => story.audit({ action: 'run.ask', runId: 'parent' })],
  [
    "a child starts after its parent's cancel",
    /run orphan was claimed after run gone was cancelled/,
    (story) => {
      story.start('gone', 'parent');
      story.start('orphan', 'child', { id: 'gone/first' }, { parentRunId: 'gone' });
      story.change('gone', 'run.cancel', 'cancelled');
      story.succeed('orphan');
    },
  ],
])('%s', (_, said, alter) => {
  expect(findings(alter)['wrong waits or children']).toEqual([expect.stringMatching(said)]);
});
