import { expect, test } from 'vitest';
import { StopKind } from '../../src/gen/taskwarden/v1/run_pb.js';
import { TaskStatus } from '../../src/gen/taskwarden/v1/task_pb.js';
import { collect, ms, onEachStore, probe, refusal, refused, stateOf, updatesOf } from '../support/scenario.js';

const SPIN = 'if (input.spin) { ctx.log.info("last words"); for (;;); }';
const FAULTS = {
  'throws a non-Error': ['throw "just text";', 'FAILED', 'just text'],
  'calls process.exit': ['process.exit(3);', 'FAILED', 'process.exit'],
  'leaves a rejection behind': ['Promise.reject(new Error("stray"));', 'FAILED', 'stray'],
  'never settles': ['await new Promise(() => {});', 'TIMED_OUT', ''],
  'blocks in execSync': ['(await import("node:child_process")).execSync("sleep 600");', 'TIMED_OUT', ''],
  'returns something circular': ['const a = {}; a.a = a; return a;', 'FAILED', 'circular'],
  'returns a BigInt': ['return { n: 1n };', 'FAILED', 'bigint'],
  'returns too much': ['return "x".repeat(2e6);', 'FAILED', 'limit'],
};
const faulty = Object.entries(FAULTS).map(([name, [code]]) => `if (input.id === '${name}') { ${code} }`);
const plugins = {
  'thread.js': probe({ grace: 200 }, SPIN),
  'shared.js': probe({ grace: 200, isolation: 'shared' }, SPIN),
  'process.js': probe({ grace: 200, isolation: 'process' }, SPIN),
  'faulty.js': probe({ grace: 100 }, faulty.join('\n')),
  'hungry.js': probe({ memoryMb: 64 }, 'const kept = new Map(); while (input.eat) kept.set(kept.size, [kept.size]);'),
  'causes.js': probe(
    {},
    'throw new TypeError("outer", { cause: Object.assign(new Error("inner"), { code: "E_X" }) });',
  ),
  'stubborn.js': probe(
    { whenBusy: 'queue', concurrency: 2, grace: '1m' },
    'while (!existsSync(folder + "/let-go")) await new Promise((r) => setTimeout(r, 10));',
  ),
  'broken.js': 'throw new Error("cannot load");',
};

onEachStore('stopping and failing', ({ shared }) => {
  const s = shared({ plugins });
  const expectUsable = async (task) => {
    expect(await s.task(task)).toMatchObject({ status: TaskStatus.IDLE, runningCount: 0 });
    expect(stateOf(await s.start(task, { id: 'next' }, { wait: true }))).toBe('SUCCEEDED');
  };

  test.each(['thread', 'shared', 'process'])(
    'a timeout and a cancel each end a busy loop in %s isolation',
    async (task) => {
      const late = await s.start(task, { id: 'late', spin: true }, { timeout: ms(300) });
      const messages = await collect(s.watch('runId', late.id));
      expect(stateOf(messages.at(-1).update.value)).toBe('TIMED_OUT');
      expect(updatesOf(messages, 'log').map(({ message }) => message)).toContain('last words');

      const run = await s.start(task, { id: `spin-${task}`, spin: true });
      await s.ledger.saw(`start spin-${task}`);
      const asked = (await s.node.client.cancelRun({ runId: run.id, reason: 'enough' })).run;
      expect([stateOf(asked), asked.stopRequested]).toMatchObject([
        'RUNNING',
        { kind: StopKind.CANCEL, reason: 'enough' },
      ]);
      expect(stateOf(await s.final(run))).toBe('CANCELLED');
      expect(await refusal(s.node.client.cancelRun({ runId: run.id }))).toEqual(
        refused('FailedPrecondition', 'is cancelled'),
      );
      await expectUsable(task);
    },
  );

  test.each(Object.entries(FAULTS))(
    'a plugin that %s fails its own run, and the next works',
    async (id, [, state, text]) => {
      const run = await s.start('faulty', { id }, { wait: true, timeout: state === 'TIMED_OUT' ? ms(300) : undefined });
      expect(stateOf(run)).toBe(state);
      expect(JSON.stringify(run.error).toLowerCase()).toContain(text);
      await expectUsable('faulty');
    },
  );

  test('a plugin that exhausts its memory fails its own run', async () => {
    const run = await s.start('hungry', { id: 'eat', eat: true }, { wait: true });
    expect([stateOf(run), run.error.message]).toEqual(['FAILED', expect.stringMatching(/memory|heap/i)]);
    await expectUsable('hungry');
  });

  test('an error keeps its causes and its source line', async () => {
    const { error } = await s.start('causes', {}, { wait: true });
    expect(error).toMatchObject({ name: 'TypeError', message: 'outer', cause: { message: 'inner', code: 'E_X' } });
    expect(error.stack).toContain('causes.js:');
  });

  test('an input that is being cancelled is not joined, and does not run twice at once', async () => {
    const first = await s.start('stubborn', { id: 'twin' });
    await s.ledger.saw('start twin');
    await s.node.client.cancelRun({ runId: first.id });
    const second = await s.start('stubborn', { id: 'twin' });
    expect([second.id === first.id, stateOf(second)]).toEqual([false, 'QUEUED']);
    expect((await s.start('stubborn', { id: 'twin' })).id).toBe(second.id);
    await s.node.client.pauseRun({ runId: second.id });
    await s.node.client.resumeRun({ runId: second.id });
    expect(stateOf(await s.get(second))).toBe('QUEUED');
    s.ledger.release('let-go');
    // The first never looked at its signal, so it did all its work.
    expect([stateOf(await s.final(first)), stateOf(await s.final(second))]).toEqual(['SUCCEEDED', 'SUCCEEDED']);
    expect(s.ledger.peak('twin')).toBe(1);
  });

  test('a broken file is reported, and starting it says so', async () => {
    const { loadErrors } = await s.node.client.listTasks({});
    expect(loadErrors).toMatchObject([{ file: 'broken.js', message: expect.stringContaining('cannot load') }]);
    expect(await refusal(s.start('broken'))).toEqual(refused('NotFound', 'failed to load'));
  });
});
