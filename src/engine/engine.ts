import { idleTask, type TaskState } from '../model/task.js';
import type { Engine, Listing } from './contract.js';
import { getBatch, getRun, listBatches, listEvents, listRuns } from './listings.js';
import { Node } from './node.js';
import type { EngineOptions } from './options.js';
import { Watches } from './watching/watches.js';
import { type Sequenced, whenWhole } from './whole-commits.js';

export async function startEngine(options: EngineOptions): Promise<Engine> {
  const { store, catalog, runners } = options;
  const node = new Node(options);
  const { requests, turns, feed, registry } = node;
  const watches = new Watches(options, feed, turns, registry);
  await node.start();

  const whole = <T extends Sequenced>(record: Promise<T>): Promise<T> => whenWhole(store, feed, record, (one) => [one]);
  const wholePage = <T extends Sequenced>(page: Promise<Listing<T>>): Promise<Listing<T>> =>
    whenWhole(store, feed, page, ({ entries }) => entries);
  const taskStates = async (): Promise<ReadonlyMap<string, TaskState>> => {
    if (store.exclusive && turns.workingSet && !turns.failure) return turns.workingSet.tasks;
    return new Map((await whenWhole(store, feed, store.tasks(), (tasks) => tasks)).map((task) => [task.name, task]));
  };

  return {
    nodeId: node.id,
    get ready() {
      return node.ready;
    },
    onReadyChange: (listener) => void node.readyListeners.push(listener),
    stats: () => ({
      tasks: [...(turns.workingSet?.tasks.values() ?? [])],
      watchers: feed.watchers,
      threads: runners.threads,
    }),

    async listTasks() {
      const states = await taskStates();
      const names = [...catalog.plugins.keys()].sort();
      const tasks = names.flatMap((name) => registry.view(states.get(name) ?? idleTask(name)) ?? []);
      return { tasks, loadErrors: catalog.errors };
    },
    taskNames: async () => [...new Set([...catalog.plugins.keys(), ...(await taskStates()).keys()])],
    setTaskPaused: (caller, task, paused) => requests.setTaskPaused(caller, task, paused),

    start: (caller, request) => requests.start(caller, request),
    untilFinal: (run, signal) => watches.untilFinal(run, signal),
    getRun: (id) => whole(getRun(store, id)),
    listRuns: (filter, page) => wholePage(listRuns(store, filter, page)),
    changeRun: (caller, action, id) => requests.changeRun(caller, action, id),
    forgetInput: (caller, task, input) => requests.forgetInput(caller, task, input),

    startBatch: (caller, request) => requests.startBatch(caller, request),
    appendBatch: (caller, id, inputs, close) => requests.appendBatch(caller, id, inputs, close),
    cancelBatch: (caller, id) => requests.cancelBatch(caller, id),
    getBatch: (id) => whole(getBatch(store, id)),
    listBatches: (filter, page) => wholePage(listBatches(store, filter, page)),
    batchResults: (request, signal) => watches.batchResults(request, signal),

    watch: (target, cursor, signal) => watches.watch(target, cursor, signal),
    async listEvents(filter, page) {
      feed.advance(await store.head());
      return listEvents(store, filter, page, feed.head.lastEvent.sequence);
    },
    recordRefusal: (caller, subject, error) => node.desk.recordRefusal(caller, subject, error),

    shutdown: (graceMs) => node.shutdown(graceMs),
  };
}
