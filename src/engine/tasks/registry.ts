import { type Caller, SYSTEM } from '../../model/caller.js';
import { NOT_RUNNING_STATES } from '../../model/run.js';
import { type TaskState, unfinishedRuns } from '../../model/task.js';
import type { TaskSpec } from '../../model/task-spec.js';
import { hasSecrets } from '../../schema/secrets.js';
import { stopBatch } from '../batches/outcomes.js';
import type { TaskView } from '../contract.js';
import { type Deployment, versionsKey } from '../deployment/deployment.js';
import type { EngineOptions } from '../options.js';
import { cancelWaiting, holdBackPrefetched } from '../runs/ending.js';
import type { Transaction } from '../transaction/transaction.js';
import { forgetOtherSchedules, nextScheduledAt } from './schedules.js';

const CANCELS_PER_COMMIT = 500;
/** How long a task may go without a node, before it counts as removed, if no node saw its file go. */
const UNSERVED_MS = 24 * 3_600_000;

/** Keeps the store's record of each task in step with what the live nodes have loaded. */
export class TaskRegistry {
  private registered: Deployment | undefined;
  private nextRemovalAt = 0;
  /** The last spec of each task that this node has known, so that watchers can be told of its removal. */
  private readonly lastSpecs = new Map<string, TaskSpec>();

  constructor(private readonly options: EngineOptions) {}

  /** Undefined for a task that this node has never known. */
  view(state: TaskState, clockOffset = 0): TaskView | undefined {
    const spec = this.lastSpecs.get(state.name);
    if (!spec) return undefined;
    const removed = state.file === undefined && !this.registered?.tasks.has(state.name) ? true : undefined;
    const next = removed ? undefined : nextScheduledAt(spec.schedules, state, clockOffset);
    return { spec, state, executing: state.running > 0, nextScheduledAt: next, removed };
  }

  /** Audits the versions that have appeared and the tasks that have gone. */
  register(tx: Transaction): void {
    const { deployment } = tx;
    if (deployment === this.registered && tx.steady < this.nextRemovalAt) {
      tx.continueAt(this.nextRemovalAt);
      return;
    }
    const known = [...tx.base.tasks.values()];
    // A folder with none of the known tasks is more likely the wrong folder than a removal of them all.
    const restarted =
      !this.registered && this.options.store.exclusive && known.some(({ name }) => deployment.plugins.has(name));
    let nextRemovalAt = Number.POSITIVE_INFINITY;
    for (const { name, file } of known) {
      if (file === undefined || deployment.tasks.has(name)) continue;
      const sawItGo = restarted || (this.registered?.plugins.has(name) === true && !deployment.plugins.has(name));
      nextRemovalAt = Math.min(nextRemovalAt, this.noteAbsent(tx, tx.task(name), sawItGo));
    }
    for (const { policy } of deployment.tasks.values()) this.noteLoaded(tx, tx.task(policy.name), policy);
    tx.continueAt(nextRemovalAt);
    tx.afterCommit(() => {
      this.registered = deployment;
      this.nextRemovalAt = nextRemovalAt;
    });
  }

  /** Ends what waits for a task that was removed. Its running runs finish on the code that they began with. */
  async clearRemoved(tx: Transaction): Promise<void> {
    for (const [name, { file }] of tx.base.tasks) {
      if (file !== undefined || tx.task(name).file !== undefined || !tx.focusOn(name)) continue;
      const reason = `the task ${name} was removed`;
      for (const batch of tx.batches(name)) {
        const needsTask = batch.open || batch.settled + batch.running < batch.total;
        if (needsTask && !batch.stopping) await stopBatch(tx, batch.id, 'cancelled', SYSTEM, reason);
      }
      const task = tx.task(name);
      if (unfinishedRuns(task) === task.running || tx.isFull) continue;
      const waiting = await tx.runs.findSome({ tasks: [name], states: NOT_RUNNING_STATES }, CANCELS_PER_COMMIT);
      cancelWaiting(tx, waiting, { ...SYSTEM, reason });
    }
  }

  setPaused(tx: Transaction, caller: Caller, spec: TaskSpec, paused: boolean): TaskView {
    const task = tx.editTask(spec.name);
    const detail = task.paused === paused ? 'had been asked for already' : undefined;
    task.paused = paused;
    if (paused) holdBackPrefetched(tx, spec.name);
    const action = paused ? 'task.pause' : 'task.resume';
    tx.audit(caller, { action, detail }, { task: spec.name, version: spec.version });
    return this.view(task, tx.head.clockOffset) as TaskView;
  }

  private noteLoaded(tx: Transaction, known: TaskState, spec: TaskSpec): void {
    const { name, file, version } = spec;
    if (this.lastSpecs.get(name)?.version !== version) this.warnOfClearSecrets(tx, spec);
    this.lastSpecs.set(name, spec);
    forgetOtherSchedules(tx, spec);
    if (known.removeAt !== undefined) tx.editTask(name).removeAt = undefined;
    if (known.version === version && known.file === file) return;
    Object.assign(tx.editTask(name), { file, version });
    tx.audit(SYSTEM, { action: 'task.load', detail: file }, { task: name, version });
  }

  /**
   * A deploy can take a file away for a moment, so its task gets one lease to return. A task that no node saw go may
   * belong to a node that is restarting, and gets much longer. Returns when to look again.
   */
  private noteAbsent(tx: Transaction, { name, file, version, removeAt }: TaskState, sawItGo: boolean): number {
    const { catalog, leaseMs, retentionMs } = this.options;
    if (catalog.errors.some((error) => error.file === file)) return Number.POSITIVE_INFINITY;
    const graceMs = Math.min(sawItGo ? leaseMs : UNSERVED_MS, retentionMs);
    const dueAt = Math.min(removeAt ?? Number.POSITIVE_INFINITY, tx.steady + graceMs);
    if (dueAt > tx.steady) {
      if (dueAt !== removeAt) tx.editTask(name).removeAt = dueAt;
      return dueAt;
    }
    Object.assign(tx.editTask(name), { file: undefined, schedules: undefined, removeAt: undefined });
    tx.writeMetadata(versionsKey(name), undefined);
    tx.audit(SYSTEM, { action: 'task.remove', detail: file }, { task: name, version });
    tx.continueAtOnce();
    return Number.POSITIVE_INFINITY;
  }

  private warnOfClearSecrets(tx: Transaction, { name, inputSchema }: TaskSpec): void {
    if (tx.keyring.encrypts || !hasSecrets(inputSchema)) return;
    const message = `${name} has secret fields, which the store holds in the clear: give --secret-key-file to encrypt them`;
    this.options.logger.warn({ task: name }, message);
  }
}
