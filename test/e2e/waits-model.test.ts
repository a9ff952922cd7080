import fc from 'fast-check';
import { expect, test } from 'vitest';
import { RunState } from '../../src/gen/taskwarden/v1/run_pb.js';
import { onEachStore, probe, refusal, resultOf, stateOf } from '../support/scenario.js';

const PARENT_SLOTS = 2;

/** It waits for its children, then asks a question, and returns all that it learnt. Its timeout has it parked at once. */
const PARENT = `
  export default {
    concurrency: ${PARENT_SLOTS}, whenBusy: 'queue', resumable: true, timeout: '1h',
    async run({ ids }, ctx) {
      const inputs = ids.map((id) => ({ id, hold: true }));
      const states = [];
      if (ids.length === 1) {
        states.push(await ctx.call('children', 'child', inputs[0]).then(() => 'succeeded', (error) => error.code));
      } else {
        for await (const { state } of (await ctx.map('children', 'child', inputs)).outcomes) states.push(state);
      }
      return { states, answer: await ctx.ask('confirm', { question: 'Go on?' }) };
    },
  };`;

/** One executes at a time, until its own gate opens, and then succeeds or fails as the test says. */
const CHILD = probe(
  { concurrency: 1, whenBusy: 'queue' },
  `if (existsSync(folder + '/fail-' + input.id)) throw new Error('as told');`,
);

/** What the service should do with parents and their children, written without a look at how it does it. */
class Model {
  parents = [];
  /** The children that have been asked for, in order. */
  children = [];

  constructor(name) {
    this.name = name;
  }

  runningChild = () => this.children.find(({ state }) => state === 'running');
  waiting = () => this.parents.filter(({ state }) => state === 'WAITING');
  hasChildrenLeft = (parent) => parent.children.some(({ state }) => state === 'queued' || state === 'running');

  advance() {
    for (const parent of this.waiting()) {
      if (!this.hasChildrenLeft(parent) && parent.answer !== undefined) parent.state = 'SUCCEEDED';
    }
    // A waiting parent holds no thread, but keeps its slot.
    const free = PARENT_SLOTS - this.waiting().length;
    for (const parent of this.parents.filter(({ state }) => state === 'QUEUED').slice(0, free)) {
      parent.state = 'WAITING';
      this.children.push(...parent.children);
    }
    const next = !this.runningChild() && this.children.find(({ state }) => state === 'queued');
    if (next) Object.assign(next, { state: 'running', started: true });
  }

  expected() {
    const parents = this.parents.map((parent) => {
      const { state, children, answer } = parent;
      const waits = state === 'WAITING' ? [this.hasChildrenLeft(parent) ? 'children' : 'confirm'] : [];
      const result = state === 'SUCCEEDED' ? { states: children.map((child) => child.state), answer } : undefined;
      return { state, waits, result };
    });
    // A child that was killed never noted its end.
    const lines = ({ id, state }) => [
      `start ${id}`,
      ...(['running', 'interrupted'].includes(state) ? [] : [`end ${id}`]),
    ];
    return { parents, ledger: this.children.filter(({ started }) => started).flatMap(lines) };
  }
}

const isFinal = ({ state }) => state === 'SUCCEEDED' || state === 'CANCELLED';
const expectRefusal = async (call) => expect((await refusal(call)).code).toBe('FailedPrecondition');

const STEPS = {
  async start(model, s, _parent, n) {
    const ids = (n % 2 === 0 ? ['a'] : ['a', 'b']).map((item) => `${model.name}-${model.parents.length}${item}`);
    const { id } = await s.start('parent', { ids });
    model.parents.push({ id, state: 'QUEUED', children: ids.map((each) => ({ id: each, state: 'queued' })) });
  },
  async finishChild(model, s, _parent, n) {
    const child = model.runningChild();
    if (!child) return;
    s.ledger.release(...(n % 3 === 0 ? [`fail-${child.id}`] : []), child.id);
    child.state = n % 3 === 0 ? 'failed' : 'succeeded';
  },
  async cancelChild(model, s) {
    const child = model.runningChild();
    if (!child) return;
    const { runs } = await s.node.client.listRuns({ task: 'child', state: RunState.RUNNING });
    expect(runs).toMatchObject([{ parentRunId: model.parents.find(({ children }) => children.includes(child)).id }]);
    await s.node.client.cancelRun({ runId: runs[0].id });
    child.state = 'cancelled';
  },
  async answer(model, s, picked, n) {
    const parent = (n % 2 === 0 && model.waiting()[0]) || picked;
    const answer = { kind: { case: 'numberValue', value: n } };
    const call = s.node.client.answerRun({ runId: parent.id, name: 'confirm', answer });
    if (isFinal(parent) || parent.answer !== undefined) return expectRefusal(call);
    await call;
    parent.answer = n;
  },
  async cancelParent(_model, s, parent) {
    const call = s.node.client.cancelRun({ runId: parent.id });
    if (isFinal(parent)) return expectRefusal(call);
    await call;
    parent.state = 'CANCELLED';
    for (const child of parent.children) if (['queued', 'running'].includes(child.state)) child.state = 'cancelled';
  },
  async restart(model, s) {
    // Shutdown with no grace kills the runs as a crash would, and spares the wait for a lease.
    await s.node.kill(s.node.store.startsWith('mongodb') ? 'SIGTERM' : 'SIGKILL');
    await s.node.restart();
    const child = model.runningChild();
    if (child) child.state = 'interrupted';
  },
};

const WEIGHTS = { start: 8, finishChild: 9, answer: 7, cancelChild: 2, cancelParent: 2, restart: 1 };
const step = fc.tuple(
  fc.oneof(...Object.entries(WEIGHTS).map(([name, weight]) => ({ arbitrary: fc.constant(name), weight }))),
  fc.nat(59),
);
const HISTORIES = Number(process.env.MODEL_HISTORIES ?? 2);

onEachStore('a model of children, questions, cancels and restarts', ({ launch }) => {
  test('agrees with the service after every step', { timeout: HISTORIES * 45_000 }, async () => {
    // The running child takes one thread, so all the parents share the other.
    const args = ['--shutdown-grace', '0', '--threads', '2'];
    const s = await launch({ plugins: { 'parent.js': PARENT, 'child.js': CHILD }, args });
    let history = 0;
    const property = fc.asyncProperty(fc.array(step, { minLength: 30, maxLength: 40 }), async (steps) => {
      const model = new Model(`h${history++}`);
      const actual = async () => {
        const runs = await Promise.all(model.parents.map(s.get));
        const waitsOf = (run) => run.waits.map(({ name }) => name);
        const parents = runs.map((run) => ({ state: stateOf(run), waits: waitsOf(run), result: resultOf(run) }));
        return { parents, ledger: s.ledger.lines(`${model.name}-`) };
      };
      const take = async (name, parent, n) => {
        await STEPS[name](model, s, parent, n);
        model.advance();
        await expect.poll(actual, { interval: 10 }).toEqual(model.expected());
      };
      for (const [name, n] of [['start', 0], ...steps]) {
        await take(name, model.parents.at(-1 - (n % Math.min(model.parents.length, 4))), n);
      }
      for (const parent of model.parents.toReversed()) if (!isFinal(parent)) await take('cancelParent', parent, 0);
      for (const { id } of model.parents) {
        expect((await s.trail({ runId: id, action: 'run.ask' })).length).toBeLessThanOrEqual(1);
      }
    });
    await fc.assert(property, { seed: Number(process.env.MODEL_SEED ?? 1), numRuns: HISTORIES, endOnFailure: true });
  });
});
