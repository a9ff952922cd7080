import { type Caller, SYSTEM } from '../../model/caller.js';
import { WAITING_STATES } from '../../model/run.js';
import { withoutSecretValues } from '../../model/secrets.js';
import { type TaskSpec, type TaskState, unfinishedRuns } from '../../model/task.js';
import type { Catalog } from '../../runner/contract.js';
import { stopBatch } from '../batches/outcomes.js';
import type { TaskView } from '../contract.js';
import { cancel } from '../runs/ending.js';
import type { Turn } from '../turn/turn.js';
import { pendingTick } from './schedules.js';

const CANCELS_PER_TURN = 500;

/** Keeps the store's record of the tasks in step with this node's plugin folder. */
export class TaskRegistry {
  private registered: Catalog['plugins'] | undefined;
  /** The last spec of each task that this node has had, so that watchers can be told of its removal. */
  private readonly shown = new Map<string, { source: TaskSpec; spec: TaskSpec }>();

  constructor(
    private readonly catalog: Catalog,
    private readonly exclusive: boolean,
  ) {}

  /** Undefined for a task that this node has never had. */
  view(state: TaskState): TaskView | undefined {
    const source = this.catalog.plugins.get(state.name)?.spec;
    const spec = source ? this.show(source) : this.shown.get(state.name)?.spec;
    if (!spec) return undefined;
    const nextScheduledAt = pendingTick(source?.schedule, state);
    return { spec, state, executing: state.running > 0, nextScheduledAt, removed: source ? undefined : true };
  }

  /** Audits the versions that appeared and the tasks that went since the last call that was committed. */
  register(turn: Turn): void {
    const { plugins, errors } = this.catalog;
    if (plugins === this.registered) return;
    // A folder with none of the known tasks is more likely the wrong folder than a removal of them all.
    const isSameFolder = turn.tasks().some(({ name, file }) => file !== undefined && plugins.has(name));
    for (const { spec } of plugins.values()) {
      this.show(spec);
      const { name, file, version } = spec;
      const known = turn.task(name);
      if (known.version === version && known.file === file) continue;
      const task = Object.assign(turn.editTask(name), { file, version });
      // A schedule that is new, or back after a time without, has missed nothing.
      if (!spec.schedule || known.file === undefined) task.scheduledThrough = undefined;
      turn.audit(SYSTEM, { action: 'task.load', detail: file }, { task: name, version });
    }
    for (const { name, file, version } of turn.tasks()) {
      if (file === undefined || plugins.has(name) || errors.some((error) => error.file === file)) continue;
      // In a cluster, a task that this node never had may belong to a node that is restarting.
      const sawItGo = this.registered ? this.registered.has(name) : this.exclusive && isSameFolder;
      if (!sawItGo || turn.head.nodes.some((node) => node.id !== turn.node && node.tasks.includes(name))) continue;
      turn.editTask(name).file = undefined;
      turn.audit(SYSTEM, { action: 'task.remove', detail: file }, { task: name, version });
    }
    turn.afterCommit(() => {
      this.registered = plugins;
    });
  }

  /** Ends what waits for a task that was removed. Its running runs finish on the code that they began with. */
  async clearRemoved(turn: Turn): Promise<void> {
    for (const { name } of turn.base.tasks.values()) {
      const task = turn.task(name);
      if (task.file !== undefined) continue;
      const reason = `the task ${name} was removed`;
      for (const batch of turn.batches(name)) {
        const needsTask = batch.open || batch.settled + batch.running < batch.total;
        if (needsTask && !batch.stopping) await stopBatch(turn, batch.id, 'cancelled', SYSTEM, reason);
      }
      if (unfinishedRuns(task) === task.running) continue;
      for (const run of await turn.runs.find({ tasks: [name], states: WAITING_STATES }, CANCELS_PER_TURN)) {
        cancel(turn, run, { ...SYSTEM, reason });
        turn.continueAt(turn.now);
      }
    }
  }

  setPaused(turn: Turn, caller: Caller, spec: TaskSpec, paused: boolean): TaskView {
    const task = turn.editTask(spec.name);
    const detail = task.paused === paused ? 'had been asked for already' : undefined;
    task.paused = paused;
    const action = paused ? 'task.pause' : 'task.resume';
    turn.audit(caller, { action, detail }, { task: spec.name, version: spec.version });
    this.show(spec);
    return this.view(task) as TaskView;
  }

  private show(source: TaskSpec): TaskSpec {
    let entry = this.shown.get(source.name);
    if (entry?.source !== source) {
      entry = { source, spec: { ...source, inputSchema: withoutSecretValues(source.inputSchema) } };
      this.shown.set(source.name, entry);
    }
    return entry.spec;
  }
}
