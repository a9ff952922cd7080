import { type Caller, SYSTEM } from '../../model/caller.js';
import { WAITING_STATES } from '../../model/run.js';
import { withoutSecretValues } from '../../model/secrets.js';
import { type TaskState, unfinishedRuns } from '../../model/task.js';
import type { TaskSpec } from '../../model/task-spec.js';
import type { Catalog } from '../../runner/contract.js';
import { stopBatch } from '../batches/outcomes.js';
import type { TaskView } from '../contract.js';
import type { EngineOptions } from '../options.js';
import { cancel } from '../runs/ending.js';
import type { Turn } from '../turn/turn.js';
import { pendingTick } from './schedules.js';

const CANCELS_PER_TURN = 500;
/** How long a task may go without a node that has it, before it counts as removed. */
const UNSERVED_MS = 24 * 3_600_000;

/** Keeps the store's record of the tasks in step with this node's plugin folder. */
export class TaskRegistry {
  private registered: Catalog['plugins'] | undefined;
  /** The last spec of each task that this node has had, so that watchers can be told of its removal. */
  private readonly shown = new Map<string, { source: TaskSpec; spec: TaskSpec }>();

  private readonly catalog: Catalog;
  private readonly exclusive: boolean;
  private readonly patienceMs: number;

  constructor({ catalog, store, retentionMs }: EngineOptions) {
    this.catalog = catalog;
    this.exclusive = store.exclusive;
    this.patienceMs = Math.min(UNSERVED_MS, retentionMs);
  }

  /** Undefined for a task that this node has never had. */
  view(state: TaskState): TaskView | undefined {
    const source = this.catalog.plugins.get(state.name)?.spec;
    const spec = source ? this.show(source) : this.shown.get(state.name)?.spec;
    if (!spec) return undefined;
    const nextScheduledAt = pendingTick(source?.schedule, state);
    return { spec, state, executing: state.running > 0, nextScheduledAt, removed: source ? undefined : true };
  }

  /** Audits the versions that have appeared and the tasks that have gone. */
  register(turn: Turn): void {
    const { plugins } = this.catalog;
    const changed = plugins !== this.registered;
    // A folder with none of the known tasks is more likely the wrong folder than a removal of them all.
    const restarted = !this.registered && this.exclusive && turn.tasks().some(({ name }) => plugins.has(name));
    for (const known of turn.base.tasks.values()) {
      if (known.file !== undefined && !plugins.has(known.name)) {
        this.noteAbsent(turn, known, restarted || this.registered?.has(known.name) === true);
      }
    }
    for (const { spec } of plugins.values()) {
      const known = turn.task(spec.name);
      // Others may have given the task up while this node was cut off.
      if (changed || known.file === undefined) this.noteLoaded(turn, known, spec);
      if (known.unservedSince !== undefined) turn.editTask(spec.name).unservedSince = undefined;
    }
    if (!changed) return;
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
      if (unfinishedRuns(task) === task.running || turn.full) continue;
      for (const run of await turn.runs.findSome({ tasks: [name], states: WAITING_STATES }, CANCELS_PER_TURN)) {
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

  private noteLoaded(turn: Turn, known: TaskState, spec: TaskSpec): void {
    this.show(spec);
    const { name, file, version, schedule } = spec;
    const timing = schedule && ('cron' in schedule ? `${schedule.cron} ${schedule.timezone}` : `${schedule.everyMs}`);
    // A schedule that is new, changed or back again has missed nothing.
    if (timing !== known.timing) Object.assign(turn.editTask(name), { timing, scheduledThrough: undefined });
    if (known.version === version && known.file === file) return;
    Object.assign(turn.editTask(name), { file, version });
    turn.audit(SYSTEM, { action: 'task.load', detail: file }, { task: name, version });
  }

  /** A task that this node did not see go may belong to a node that is restarting, so it gets a long time to return. */
  private noteAbsent(turn: Turn, { name, file, version, unservedSince }: TaskState, sawItGo: boolean): void {
    const isServed =
      !this.exclusive && turn.head.nodes.some((node) => node.id !== turn.node && node.tasks.includes(name));
    if (isServed || this.catalog.errors.some((error) => error.file === file)) return;
    const givenUpAt = (unservedSince ?? turn.now) + this.patienceMs;
    if (sawItGo || givenUpAt <= turn.now) {
      Object.assign(turn.editTask(name), { file: undefined, timing: undefined, unservedSince: undefined });
      turn.audit(SYSTEM, { action: 'task.remove', detail: file }, { task: name, version });
      return;
    }
    if (unservedSince === undefined) turn.editTask(name).unservedSince = turn.now;
    turn.continueAt(givenUpAt);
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
