import { idleTask, type TaskState } from '../model/task.js';
import type { Engine } from './contract.js';
import { getBatch, getRun, listBatches, listEvents, listRuns } from './listings.js';
import { Node } from './node.js';
import type { EngineOptions } from './options.js';
import { Watches } from './watching/watches.js';

export async function startEngine(options: EngineOptions): Promise<Engine> {
  const { store, catalog, runners } = options;
  const node = new Node(options);
  const { requests, turns, feed, registry } = node;
  const watches = new Watches(options, feed, turns, registry);
  await node.start();

  const taskStates = async (): Promise<ReadonlyMap<string, TaskState>> => {
    if (store.exclusive && turns.workingSet && !turns.failure) return turns.workingSet.tasks;
    return new Map((await store.tasks()).map((task) => [task.name, task]));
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
    getRun: (id) => getRun(store, id),
    listRuns: (filter, page) => listRuns(store, filter, page),
    changeRun: (caller, action, id) => requests.changeRun(caller, action, id),
    forgetInput: (caller, task, input) => requests.forgetInput(caller, task, input),

    startBatch: (caller, request) => requests.startBatch(caller, request),
    appendBatch: (caller, id, inputs, close) => requests.appendBatch(caller, id, inputs, close),
    cancelBatch: (caller, id) => requests.cancelBatch(caller, id),
    getBatch: (id) => getBatch(store, id),
    listBatches: (filter, page) => listBatches(store, filter, page),
    batchResults: (request, signal) => watches.batchResults(request, signal),

    watch: (target, cursor, signal) => watches.watch(target, cursor, signal),
    async listEvents(filter, page) {
      feed.advance(await store.head());
      return listEvents(store, filter, page, feed.head.lastEvent.sequence);
    },
    recordRefusal: (caller, subject, error) => requests.recordRefusal(caller, subject, error),

    shutdown: (graceMs) => node.shutdown(graceMs),
  };
}
