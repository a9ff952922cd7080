import { expect, test } from 'vitest';
import { TaskStatus } from '../../src/gen/taskwarden/v1/task_pb.js';
import { connect } from '../support/node.js';
import {
  collect,
  onEachStore,
  probe,
  range,
  refusal,
  refused,
  stateOf,
  statesIn,
  updatesOf,
} from '../support/scenario.js';

const plugins = {
  'talk.js': probe(
    { retry: { attempts: 2, backoff: 1 } },
    `ctx.log.info('attempt ' + ctx.attempt);
     if (ctx.attempt === 1) throw new Error('once more');
     console.warn('from the console');
     ctx.progress(3, 3, 'all done');`,
  ),
  'steps.js': probe({}, 'for (const n of [1, 2]) { ctx.progress(n, 2); await until(input.id + n); }'),
  'flood.js': probe({}, 'for (let n = 0; n < input.lines; n++) ctx.log.info(String(n).padEnd(1000));'),
  'quick.js': probe({ whenBusy: 'queue' }),
};

const describeUpdate = ({ update: { case: kind, value } }) =>
  kind === 'run' ? `${value.input.id} ${stateOf(value)}` : kind === 'task' ? TaskStatus[value.status] : value.message;

onEachStore('watching', ({ shared, launch }) => {
  const s = shared({ plugins });

  test('a run that ended before the watcher came is seen whole, and from any cursor without gap or repeat', async () => {
    const run = await s.start('talk', { id: 't' }, { wait: true });
    const messages = await collect(s.watch('runId', run.id));
    const story = [
      't QUEUED',
      't RUNNING',
      'attempt 1',
      't QUEUED',
      't RUNNING',
      'attempt 2',
      'from the console',
      't SUCCEEDED',
    ];
    expect(messages.map(describeUpdate)).toEqual(story);
    expect(
      updatesOf(messages, 'run').map(({ attempt, attempts, result }) => [attempt, attempts.length, result]),
    ).toEqual(
      [
        [0, 0],
        [1, 0],
        [1, 1],
        [2, 1],
        [2, 2],
      ].map((pair) => [...pair, undefined]),
    );
    expect(messages.at(-1).update.value.progress).toMatchObject({ done: 3, total: 3, message: 'all done' });
    for (const [index, { cursor }] of messages.entries()) {
      expect((await collect(s.watch('runId', run.id, cursor))).map(describeUpdate)).toEqual(story.slice(index + 1));
    }
  });

  test.each(['runId', 'task', undefined])('progress streams live to a watch by %s', async (kind) => {
    const id = `live-${kind}`;
    const run = await s.start('steps', { id });
    const seen = new Set();
    await collect(s.watch(kind, kind === 'runId' ? run.id : 'steps'), ({ update: { case: what, value } }) => {
      if (what !== 'run' || value.id !== run.id) return false;
      if (value.progress) s.ledger.release(id + value.progress.done);
      if (value.progress) seen.add(value.progress.done);
      return stateOf(value) === 'SUCCEEDED';
    });
    expect([...seen]).toEqual([1, 2]);
  });

  test("a task's watch begins with a snapshot, shows every change of status, and resumes from any cursor", async () => {
    const stream = s.watch('task', 'quick')[Symbol.asyncIterator]();
    const { value: snapshot } = await stream.next();
    expect(describeUpdate(snapshot)).toBe('IDLE');
    for (const id of ['a', 'b']) await s.start('quick', { id }, { wait: true });
    const story = ['a', 'b'].flatMap((id) => [`${id} QUEUED`, `${id} RUNNING`, 'EXECUTING', `${id} SUCCEEDED`, 'IDLE']);
    const messages = [];
    while (messages.length < story.length) messages.push((await stream.next()).value);
    expect(messages.map(describeUpdate)).toEqual(story);
    for (const [index, { cursor }] of [snapshot, ...messages.slice(0, -1)].entries()) {
      let left = story.length - index;
      const rest = await collect(s.watch('task', 'quick', cursor), () => --left === 0);
      expect(rest.map(describeUpdate)).toEqual(story.slice(index));
    }
  });

  test('a watcher that stops reading, and others that leave mid-delivery, disturb nobody and miss nothing', async () => {
    const run = await s.start('flood', { id: 'flood', hold: true, lines: 6000 });
    const other = connect(s.node.grpcPort);
    const request = { target: { case: 'runId', value: run.id } };
    const stalled = other.client.watchStatus(request)[Symbol.asyncIterator]();
    await stalled.next();
    const leavers = range(20).map((n) => {
      const leave = new AbortController();
      const isFarEnough = ({ update }) => update.case === 'log' && Number(update.value.message) >= n * 10;
      return collect(s.watch('runId', run.id, '', leave.signal), isFarEnough).then(() => leave.abort());
    });
    s.ledger.release('flood');
    const lineNumbers = (messages) => updatesOf(messages, 'log').map(({ message }) => Number(message));
    expect(lineNumbers(await collect(s.watch('runId', run.id)))).toEqual(range(6000));
    await Promise.all(leavers);
    const late = await collect({ [Symbol.asyncIterator]: () => stalled });
    expect([lineNumbers(late), statesIn(late)]).toEqual([range(6000), ['RUNNING', 'SUCCEEDED']]);
    other.close();
  });

  test('a bad target or cursor is refused', async () => {
    expect(await refusal(collect(s.watch('runId', 'nope')))).toEqual(refused('NotFound', 'no run'));
    expect(await refusal(collect(s.watch('task', 'quik')))).toEqual(refused('NotFound', 'did you mean quick'));
    expect(await refusal(collect(s.watch('task', 'quick', 'junk')))).toEqual(refused('InvalidArgument', 'cursor'));
    expect(await refusal(collect(s.watch('task', 'quick', 'e99999999-2')))).toEqual(refused('OutOfRange', 'ahead'));
  });

  test('the limits on watchers and logs hold, and a watcher that leaves frees its place', async () => {
    const { watch, start } = await launch({ plugins, args: ['--max-watchers', '1', '--max-log', '5000'] });
    const leave = new AbortController();
    await watch('task', 'quick', '', leave.signal)[Symbol.asyncIterator]().next();
    const run = await start('flood', { lines: 100 }, { wait: true });
    expect(await refusal(collect(watch('runId', run.id)))).toEqual(refused('ResourceExhausted', '--max-watchers'));
    leave.abort();
    const lines = () =>
      collect(watch('runId', run.id)).then((messages) =>
        updatesOf(messages, 'log').map(({ message }) => message.trim()),
      );
    await expect.poll(lines).toEqual(['0', '1', '2', '3', expect.stringContaining('limit')]);
  });
});
