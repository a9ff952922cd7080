import { isPrefetched, type Run } from '../model/run.js';
import { idleTask, type LoadError, type TaskState } from '../model/task.js';
import { SYSTEM_CLOCK } from './clock.js';
import type { Engine, Listing, TaskView } from './contract.js';
import { Node } from './node.js';
import type { EngineOptions } from './options.js';
import { getBatch, getRun, listBatches, listEvents, listRuns } from './reading/listings.js';
import { listNodes } from './reading/nodes.js';
import { withProgress } from './reading/progress.js';
import { explained } from './reading/waiting.js';
import { Admitter } from './requests/admitter.js';
import { BatchRequests } from './requests/batch-requests.js';
import { BulkRequests } from './requests/bulk-requests.js';
import { CommandGateway } from './requests/command-gateway.js';
import { FileRequests } from './requests/file-requests.js';
import { RunRequests } from './requests/run-requests.js';
import { setLimits } from './tasks/limits.js';
import { Watches } from './watching/watches.js';
import { type Sequenced, whenWhole } from './watching/whole-commits.js';

const MAX_UNREADABLE_SHOWN = 20;

export async function startEngine(given: Omit<EngineOptions, 'clock'>, clock = SYSTEM_CLOCK): Promise<Engine> {
  const options = { ...given, clock };
  const { store, catalog } = options;
  const node = new Node(options);
  const { commits, feed, registry, threads } = node;
  const { readable } = commits.quarantine;
  const explain = (run: Run): Run => explained(run, node, feed.head.clockOffset);
  const gateway = new CommandGateway(commits);
  const admitter = new Admitter(options, node);
  const runs = new RunRequests(gateway, admitter);
  const batches = new BatchRequests(options, gateway, admitter);
  const bulk = new BulkRequests(store, readable, gateway, admitter);
  const files = new FileRequests(node.files, gateway, admitter);
  const view = (state: TaskState) => registry.view(state, feed.head.clockOffset);
  const watches = new Watches(options, feed, commits, { explain, view, task: (name) => admitter.task(name) });
  await node.start();

  const whole = <T extends Sequenced>(record: Promise<T>): Promise<T> => whenWhole(store, feed, record, (one) => [one]);
  const wholePage = <T extends Sequenced>(page: Promise<Listing<T>>): Promise<Listing<T>> =>
    whenWhole(store, feed, page, ({ entries }) => entries);
  const shown = async (stored: readonly Run[]): Promise<Run[]> => (await withProgress(store, stored)).map(explain);
  const shownOne = async (stored: Run): Promise<Run> => (await shown([stored]))[0] as Run;
  const taskStates = async (): Promise<ReadonlyMap<string, TaskState>> => {
    if (store.exclusive && !commits.failure) return node.tasks;
    return new Map((await whenWhole(store, feed, store.tasks(), (tasks) => tasks)).map((task) => [task.name, task]));
  };
  const suspensions = (): LoadError[] =>
    [...node.suspended].map(([task, defect]) => ({
      task,
      file: node.tasks.get(task)?.file ?? task,
      message: `The service met a defect in this task's records, and tries again each minute: ${defect}`,
    }));
  const unreadableRuns = (): LoadError[] =>
    [...readable.damaged].slice(0, MAX_UNREADABLE_SHOWN).map((id) => ({
      file: `run ${id}`,
      message: `The stored record of run ${id} cannot be read. The run is left out of lists and queues until it is repaired.`,
    }));

  return {
    nodeId: node.id,
    get ready() {
      return node.ready;
    },
    onReadyChange: (listener) => void node.readyListeners.push(listener),
    stats: () => ({
      tasks: [...node.tasks.values()],
      versions: new Map(Array.from(node.deployment.tasks, ([name, { live }]) => [name, live.length])),
      watchers: feed.watchers,
      endpoints: node.notifier.statuses,
      threads: { busy: threads.busy, max: threads.max },
    }),

    async listTasks() {
      await node.catchUp(true);
      const states = await taskStates();
      const tasks = [...node.deployment.tasks.keys()].flatMap((name) => view(states.get(name) ?? idleTask(name)) ?? []);
      return { tasks, loadErrors: [...catalog.errors, ...suspensions(), ...unreadableRuns()] };
    },
    taskNames: async () => [...new Set([...catalog.plugins.keys(), ...(await taskStates()).keys()])],
    async setTaskPaused(caller, task, paused) {
      const changed = await gateway.submit(
        caller,
        { action: paused ? 'task.pause' : 'task.resume', task },
        async () => {
          const { policy } = await admitter.task(task);
          return { decide: (tx) => registry.setPaused(tx, caller, policy, paused) };
        },
      );
      if (paused && changed.state.prefetched) await watches.untilNonePrefetched(task);
      return changed;
    },
    setTaskLimits: (caller, task, change) =>
      gateway.submit(caller, { action: 'task.limits', task }, async () => {
        const { policy } = await admitter.task(task);
        return {
          decide(tx) {
            setLimits(tx, caller, policy, change);
            return view(tx.task(task)) as TaskView;
          },
        };
      }),
    listEndpoints: () => node.notifier.read(),
    async listNodes() {
      await node.catchUp(true);
      return listNodes(readable, feed.head, node.deployment);
    },

    async start(caller, request) {
      const { run, deduplicated } = await runs.start(caller, request);
      return { run: deduplicated ? await shownOne(run) : explain(run), deduplicated };
    },
    untilFinal: (run, signal) => watches.untilFinal(run, signal),
    getRun: async (id) => shownOne(await whole(getRun(store, id))),
    async listRuns(filter, page) {
      const { entries, nextPageToken } = await wholePage(listRuns(readable, filter, page));
      return { entries: await shown(entries), nextPageToken };
    },
    async changeRun(caller, action, id, shownVersion) {
      const run = await runs.change(caller, action, id, shownVersion);
      // The change is stored, so a failed read of the progress must not be reported as its failure.
      const latest = isPrefetched(run) && run.stop ? await watches.untilNotPrefetched(run) : run;
      return shownOne(latest).catch(() => explain(latest));
    },
    changeRuns: (caller, action, request, signal) => bulk.change(caller, action, request, signal),
    answerRun: async (caller, request) => explain(await runs.answer(caller, request)),
    forgetInput: (caller, task, input) => runs.forgetInput(caller, task, input),

    startBatch: (caller, request) => batches.start(caller, request),
    appendBatch: (caller, id, inputs, close) => batches.append(caller, id, inputs, close),
    cancelBatch: (caller, id) => batches.cancel(caller, id),
    retryBatch: (caller, request) => batches.retry(caller, request),
    getBatch: (id) => whole(getBatch(store, id)),
    listBatches: (filter, page) => wholePage(listBatches(store, filter, page)),
    batchResults: (request, signal) => watches.batchResults(request, signal),

    uploadFile: (caller, request) => files.upload(caller, request),
    openFile: (id) => files.open(id),

    watch: (target, cursor, signal) => watches.watch(target, cursor, signal),
    async listEvents(filter, page) {
      feed.advance(await store.head());
      return listEvents(store, filter, page, feed.head.lastEvent.sequence);
    },
    recordRefusal: (caller, subject, error) => gateway.recordRefusal(caller, subject, error),

    shutdown: (graceMs) => node.shutdown(graceMs),
  };
}
