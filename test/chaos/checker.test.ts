import { describe, expect, test } from 'vitest';
import { type CheckName, check } from './checks/check.js';
import { OVERRUN_MS } from './checks/evidence-index.js';
import type { Evidence } from './evidence.js';
import { faultlessStory, type Story } from './sample-evidence.js';

type Doctoring = [what: string, said: RegExp, doctor: (story: Story, evidence: Evidence) => unknown];

function findings(doctor: Doctoring[2]) {
  const story = faultlessStory();
  doctor(story, story.evidence);
  return check(story.evidence);
}

const all = ({ violations }: ReturnType<typeof check>) => Object.values(violations).flat();
const set = (target: object | undefined, facts: object) => Object.assign(target as object, facts);

/** Two runs whose code is under way at once. */
function together(story: Story, task: string, ...inputs: { id: string; key?: string }[]) {
  const ids = inputs.map((_, index) => `both-${index}`);
  for (const [index, id] of ids.entries()) story.start(id, task, inputs[index]);
  const times = [story.now + 25, story.now + 26];
  for (const id of ids) story.execute(id, { end: 'returned', times });
  for (const id of ids) story.settle(id, { state: 'succeeded', result: `${id}#1` });
}

/** The trial has sent `signal` to process 100, and a node has then logged `entry`. */
function logged(signal: NodeJS.Signals, entry: object): Doctoring[2] {
  return (_, { signals, logs }) => {
    signals.push({ pid: 100, signal });
    logs['node-1'] = ['before', JSON.stringify(entry), 'after'];
  };
}

const runnerDeath = (how: string, runner = 100) => ({ pid: 1, runner, msg: `The runner process ${how}` });
const nodeDeath = (signal: string) => ({ pid: 100, msg: `The node process was ended by ${signal}` });

/** The other checks are tested in the files beside this one. */
const DOCTORED: Partial<Record<CheckName, Doctoring[]>> = {
  'lost runs, changes or checkpoints': [
    ['an acknowledged run is gone', /is not stored/, (_, { runs }) => runs.shift()],
    ['a start got a run of other work', /other work/, (_, { starts }) => set(starts[0], { input: { id: 'x' } })],
    ['a run never ends', /never ended/, (story) => story.start('stuck', 'plain')],
    ['an acknowledged cancel is gone', /not in the trail/, (_, { changes }) => set(changes[0], { reason: 'c2' })],
    ['a confirmed save is gone', /after 2 was saved/, (story) => set(story.execution('resumed#2'), { checkpoint: 1 })],
  ],
  'executions that were not allowed': [
    [
      'an attempt executes twice',
      /executed twice/,
      (story, { executions }) => executions.push(story.execution('done#1')),
    ],
    ['a cancelled run executes', /no such attempt/, (story) => set(story.execution('done#1'), { runId: 'dropped' })],
    [
      'a plain run is tried again',
      /plain does not allow/,
      (story) => {
        story.start('again', 'plain');
        story.execute('again');
        story.recover('again', 'queued');
        story.succeed('again');
      },
    ],
    [
      'a run passes its attempts',
      /attempt 4 .* does not allow/,
      (story) => {
        story.start('again', 'retrying');
        for (let failures = 0; failures < 3; failures++) story.fail('again', 'queued');
        story.succeed('again');
      },
    ],
    ['a request id gets two runs', /different runs/, (_, { starts }) => set(starts[1], { requestId: 'request-done' })],
    [
      'a request makes a run that nobody hears of',
      /one request/,
      (story) => set(story.run('item-0'), { input: { id: 'done' } }),
    ],
    ['code outlives its reported end', /still executed/, (story) => story.execution('done#1').times.push(story.now)],
    [
      'a paused task runs',
      /while plain was paused/,
      (story) => {
        story.audit({ action: 'task.pause', task: 'plain' });
        story.start('held', 'plain');
        story.succeed('held');
      },
    ],
  ],
  'limits passed': [
    [
      'a killed attempt was still at work',
      /single had 2/,
      (story) => story.execution('killed#1').times.push(story.now),
    ],
    [
      'two attempts of a run overlap',
      /run resumed had 2/,
      (story) => story.execution('resumed#1').times.push(story.now),
    ],
    [
      'a key is shared',
      /keyed for a had 2/,
      (story) => together(story, 'keyed', { id: '1', key: 'a' }, { id: '2', key: 'a' }),
    ],
    [
      'the trail gives out too many slots',
      /gave isolated 2/,
      (story) => together(story, 'isolated', { id: '1' }, { id: '2' }),
    ],
    [
      'identical inputs execute at once',
      /shared of .* had 2/,
      (story) => together(story, 'shared', { id: '1' }, { id: '1' }),
    ],
    [
      'a kept result is not reused',
      /had the same input/,
      (story) => {
        story.start('first', 'kept', { id: '1' });
        story.succeed('first');
        story.start('second', 'kept', { id: '1' });
      },
    ],
  ],
  'misreported outcomes': [
    ['a killed attempt succeeds', /did not return/, (story) => set(story.execution('done#1'), { end: undefined })],
    [
      "a run has an earlier attempt's result",
      /did not return/,
      (story) => set(story.run('resumed'), { result: 'resumed#1' }),
    ],
    ['a run that returned fails', /did not throw/, (story) => set(story.execution('item-1#1'), { end: 'returned' })],
    ['a run cancels itself', /nobody cancelled/, (_, { changes }) => changes.pop()],
    ['a run with no timeout times out', /no timeout/, (story) => set(story.run('killed'), { state: 'timed_out' })],
    [
      'a run whose code finished is counted as cancelled',
      /cancelled, but its code finished/,
      (story, { changes }) => {
        story.start('late', 'ordinary');
        story.execute('late', { end: 'returned' });
        changes.push({ action: 'run.cancel', target: 'late', reason: 'c2', acknowledged: false });
        story.settle('late', { state: 'cancelled' });
      },
    ],
    ['a retry is left out', /attempts left/, (story) => set(story.run('retried'), { state: 'failed' })],
    ['callers are told different things', /a caller saw/, (_, { starts }) => set(starts[0]?.run, { state: 'failed' })],
  ],
  'gaps or repeats in watches': [
    ['a change is missed', /got done succeeded #1 as change 2/, (_, { watches }) => watches[0]?.runs.splice(1, 1)],
    [
      'a change comes twice',
      /as change 3/,
      (_, { watches }) => watches[0]?.runs.splice(1, 0, ...watches[0].runs.slice(1, 2)),
    ],
    ['changes come out of order', /as change 1/, (_, { watches }) => watches[1]?.runs.reverse()],
    ['a watch ends early', /got nothing/, (_, { watches }) => watches[1]?.runs.pop()],
    ['a log line is missed', /got the log/, (_, { watches }) => watches[1]?.logs.pop()],
    ['a log line comes twice', /got the log/, (_, { watches }) => watches[1]?.logs.push(...watches[1].logs.slice(-1))],
  ],
  'gaps or repeats in the audit trail': [
    ['an event is missing', /event 3 follows event 1/, (_, { events }) => events.splice(1, 1)],
    ['an event comes twice', /event 1 follows event 1/, (_, { events }) => events.unshift(...events.slice(0, 1))],
    ['the chain is broken', /audit verify/, (_, { verification }) => set(verification, { intact: false })],
    ['an event is rolled back', /has changed since/, (_, { events }) => set(events[2], { hash: 'other' })],
    ['a run ends twice', /from succeeded #1 to failed/, (story) => story.change('done', 'run.finish', 'failed')],
    ['a change has no event', /stored as failed/, (story) => set(story.run('done'), { state: 'failed' })],
  ],
  'wrong batch counts or results': [
    ['an item has no result', /1 results for 2/, (_, { sentBatches }) => sentBatches[0]?.results.pop()],
    ['results are out of order', /in input order/, (_, { sentBatches }) => sentBatches[0]?.results.reverse()],
    ['results are mixed up', /another input/, (_, { sentBatches }) => sentBatches[0]?.inputs.reverse()],
    ['an append lands twice', /counts 3 items/, (_, { batches }) => set(batches[0]?.counts, { total: 3, pending: 1 })],
    ['counts do not add up', /do not add up/, (_, { batches }) => set(batches[0]?.counts, { running: 1 })],
    ['the budget is ignored', /a budget of 0/, (_, { batches }) => set(batches[0], { maxFailures: 0 })],
    ['a request makes two batches', /no caller was told/, (_, { sentBatches }) => sentBatches.pop()],
  ],
  'wrong schedule ticks': [
    ['a tick fires twice', /the tick of 500 made 2 runs/, (story) => story.tick('twice', 500)],
    [
      'a tick fires twice in a trial that steps a clock',
      /the tick of 500 made two runs in a row/,
      (story, { faults }) => [
        faults.push({ name: 'node-clock-back-15s', from: 0, to: 1, harmed: [] }),
        story.tick('twice', 500),
      ],
    ],
    ['ticks overlap', /overlaps/, (story) => [story.tick('first', 1000), story.tick('second', 1500)]],
  ],
  'task counters not back at zero': [
    ['a slot leaks', /1 running/, (_, { tasks }) => set(tasks[0], { runningCount: 1 })],
  ],
  'deaths of processes that no fault caused': [
    [
      'a runner aborts',
      /a runner was ended by SIGABRT, in line 2 of node-1.log:\nbefore\n.*\nafter/,
      logged('SIGKILL', runnerDeath('was ended by SIGABRT')),
    ],
    ['another runner is killed', /by SIGKILL/, logged('SIGKILL', runnerDeath('was ended by SIGKILL', 200))],
    ['a runner exits', /code 1/, logged('SIGTERM', runnerDeath('exited with code 1'))],
    ['a runner freezes by itself', /froze/, logged('SIGTERM', runnerDeath('froze, and was killed'))],
    ['a node crashes as it stops', /a node was ended by SIGSEGV/, logged('SIGTERM', nodeDeath('SIGSEGV'))],
    ['a loader aborts', /aborted/, logged('SIGKILL', { loader: 200, msg: '----- Native stack trace -----' })],
  ],
  'leftover processes': [['a runner stays', /runner/, (_, { leftovers }) => leftovers.push('100 runner')]],
  'unexpected errors, exits or stalls': [['a node dies', /exited/, (_, { incidents }) => incidents.push('it exited')]],
};

test('finds nothing in a faultless record, where a killed attempt never wrote its end', () => {
  expect(all(findings(() => {}))).toEqual([]);
});

test.each([
  ['SIGKILL', runnerDeath('was ended by SIGKILL')],
  ['SIGSTOP', runnerDeath('froze, and was killed')],
  ['SIGKILL', nodeDeath('SIGKILL')],
] as const)('excuses a death that its own %s caused', (signal, entry) => {
  expect(all(findings(logged(signal, entry)))).toEqual([]);
});

test('lets different keys execute at once', () => {
  expect(all(findings((story) => together(story, 'keyed', { id: '1', key: 'a' }, { id: '2', key: 'b' })))).toEqual([]);
});

describe.each(Object.entries(DOCTORED))('%s', (name, doctorings) => {
  test.each(doctorings)('%s', (_, said, doctor) => {
    expect(findings(doctor).violations[name as CheckName]).toContainEqual(expect.stringMatching(said));
  });
});

describe('an attempt that writes again after its runner was frozen', () => {
  const waking = (id: string, afterMs: number, pid = 100) =>
    findings((story, { thaws }) => {
      thaws.push({ pid, at: 5000 });
      story.execution(id).times.push(5000 + afterMs);
    });

  test('is counted and excused for an instant, if its run was taken over', () => {
    const found = waking('killed#1', 7);
    expect(all(found)).toEqual([]);
    expect(found.overruns).toMatchObject([{ ms: 7 }]);
  });

  test.each([
    ['for longer', waking('killed#1', OVERRUN_MS + 1)],
    ['before it woke', waking('killed#1', -1)],
    ['if another runner was frozen', waking('killed#1', 7, 200)],
    ['if its own node ended the attempt', waking('done#1', 7)],
  ])('is not excused %s', (_, found) => {
    expect(found.violations['executions that were not allowed']).toEqual([expect.stringMatching(/still executed/)]);
    expect(found.overruns).toEqual([]);
  });
});

test.each([
  ['before', []],
  ['after', [expect.stringContaining('had the same input')]],
])('a second run of an input whose first is in a batch that is cancelled %s it', (when, violations) => {
  const story = faultlessStory();
  const cancel = () => story.audit({ action: 'batch.cancel', outcome: 'ok', task: 'shared', batchId: 'doomed' });
  story.start('item', 'shared', { id: 'twice' }, { batchId: 'doomed' });
  if (when === 'before') cancel();
  story.start('second', 'shared', { id: 'twice' });
  if (when === 'after') cancel();
  expect(check(story.evidence).violations['limits passed']).toEqual(violations);
});
