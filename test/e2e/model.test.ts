import fc from 'fast-check';
import { expect, test } from 'vitest';
import { collect, onEachStore, probe, range, refusal, stateOf, statesIn } from '../support/scenario.js';

const CONCURRENCY = 2;
const WAITING = ['QUEUED', 'PAUSED'];
const isFinal = (run) => ![...WAITING, 'RUNNING'].includes(run.state);

/** A run executes until its own gate opens, and then succeeds or fails as the test says. */
const source = (options) =>
  probe(
    { concurrency: CONCURRENCY, whenBusy: 'queue', ...options },
    `note('run ' + ctx.runId);
     await until(ctx.runId);
     if (existsSync(folder + '/fail-' + ctx.runId)) throw new Error('as told');`,
  );

/** What the service should do, written without a look at how it does it. */
class Model {
  runs = [];
  paused = false;

  constructor(task, resumable) {
    this.task = task;
    this.resumable = resumable;
  }

  add(id, input, priority) {
    this.runs.push({ id, input, priority, state: 'QUEUED', states: ['QUEUED'], executions: 0 });
  }

  move(run, state) {
    run.state = state;
    run.states.push(state);
    if (state === 'RUNNING') run.executions++;
  }

  dispatch() {
    const queue = this.runs.filter((run) => run.state === 'QUEUED').sort((a, b) => b.priority - a.priority);
    const free = this.paused ? 0 : CONCURRENCY - this.running().length;
    for (const run of queue.slice(0, free)) this.move(run, 'RUNNING');
  }

  running = () => this.runs.filter((run) => run.state === 'RUNNING');
  twinOf = (input) => this.runs.find((run) => run.input === input && !isFinal(run));
}

const expectRefusal = async (call) => expect((await refusal(call)).code).toBe('FailedPrecondition');

const STEPS = {
  async start(model, s, _run, n) {
    const [input, priority] = [`${model.task}-${n % 6}`, n % 3 === 0 ? 1 : 0];
    const { id } = await s.start(model.task, { id: input }, { priority });
    const twin = model.twinOf(input);
    if (twin) expect(id).toBe(twin.id);
    else model.add(id, input, priority);
  },
  async finish(model, s, _run, n) {
    const run = model.running()[n % CONCURRENCY];
    if (!run) return;
    s.ledger.release(...(n % 3 === 0 ? [`fail-${run.id}`] : []), run.id);
    model.move(run, n % 3 === 0 ? 'FAILED' : 'SUCCEEDED');
  },
  async cancel(model, s, run) {
    const call = s.node.client.cancelRun({ runId: run.id });
    if (isFinal(run)) return expectRefusal(call);
    await call;
    model.move(run, 'CANCELLED');
  },
  async pause(model, s, run) {
    // These runs never save, so the pause of a running, resumable one is withdrawn again.
    const call = s.node.client.pauseRun({ runId: run.id });
    if (isFinal(run) || (run.state === 'RUNNING' && !model.resumable)) return expectRefusal(call);
    await call;
    if (run.state === 'RUNNING') await s.node.client.resumeRun({ runId: run.id });
    if (run.state === 'QUEUED') model.move(run, 'PAUSED');
  },
  async resume(model, s, picked) {
    const run = model.runs.find(({ state }) => state === 'PAUSED') ?? picked;
    const call = s.node.client.resumeRun({ runId: run.id });
    if (run.state !== 'PAUSED') return expectRefusal(call);
    await call;
    model.move(run, 'QUEUED');
  },
  async retry(model, s, run) {
    const call = s.node.client.retryRun({ runId: run.id });
    if (!isFinal(run) || run.state === 'SUCCEEDED' || (run.retry && isFinal(run.retry))) return expectRefusal(call);
    const { id } = (await call).run;
    if (!run.retry && !model.twinOf(run.input)) model.add(id, run.input, run.priority);
    run.retry ??= model.twinOf(run.input);
    expect(id).toBe(run.retry.id);
  },
  async toggleTask(model, s) {
    model.paused = !model.paused;
    await s.node.client[model.paused ? 'pauseTask' : 'resumeTask']({ task: model.task });
  },
  async restart(model, s) {
    // Shutdown with no grace kills the runs as a crash would, and spares the wait for a lease.
    await s.node.kill(s.node.store.startsWith('mongodb') ? 'SIGTERM' : 'SIGKILL');
    await s.node.restart();
    for (const run of model.running()) model.move(run, model.resumable ? 'QUEUED' : 'INTERRUPTED');
  },
};

const WEIGHTS = { start: 12, finish: 8, cancel: 4, pause: 4, resume: 3, retry: 4, toggleTask: 1, restart: 1 };
const step = fc.tuple(
  fc.oneof(...Object.entries(WEIGHTS).map(([name, weight]) => ({ arbitrary: fc.constant(name), weight }))),
  fc.nat(59),
);
const HISTORIES = Number(process.env.MODEL_HISTORIES ?? 4);

onEachStore('a model of starts, cancels, pauses, retries and restarts', ({ launch }) => {
  test('agrees with the service after every step', { timeout: HISTORIES * 45_000 }, async () => {
    const plugins = Object.fromEntries(range(HISTORIES).map((n) => [`t${n}.js`, source({ resumable: n % 2 === 1 })]));
    const s = await launch({ plugins, args: ['--shutdown-grace', '0', '--threads', '64'] });
    let history = 0;
    const property = fc.asyncProperty(fc.array(step, { minLength: 40, maxLength: 60 }), async (steps) => {
      const model = new Model(`t${history}`, history++ % 2 === 1);
      const actual = async () => {
        const { runs } = await s.node.client.listRuns({ task: model.task });
        return runs.reverse().map((run) => [run.id, stateOf(run), s.ledger.lines(run.id).length]);
      };
      for (const [name, n] of [['start', 0], ...steps]) {
        await STEPS[name](model, s, model.runs.at(-1 - (n % Math.min(model.runs.length, 6))), n);
        model.dispatch();
        await expect
          .poll(actual, { interval: 10 })
          .toEqual(model.runs.map((run) => [run.id, run.state, run.executions]));
        const queuedCount = model.runs.filter(({ state }) => state === 'QUEUED').length;
        expect(await s.task(model.task)).toMatchObject({ runningCount: model.running().length, queuedCount });
      }
      await s.node.client.pauseTask({ task: model.task });
      for (const run of model.runs) {
        if (!isFinal(run)) await STEPS.cancel(model, s, run);
        expect(statesIn(await collect(s.watch('runId', run.id)))).toEqual(run.states);
      }
    });
    await fc.assert(property, { seed: Number(process.env.MODEL_SEED ?? 1), numRuns: HISTORIES, endOnFailure: true });
  });
});
