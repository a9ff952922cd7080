import { setImmediate } from 'node:timers/promises';
import { eventWeight } from '../../model/audit.js';
import type { Batch } from '../../model/batch.js';
import type { Caller } from '../../model/caller.js';
import { monotonicMs } from '../../model/clock.js';
import type { Head } from '../../model/head.js';
import type { IdempotencyRecord } from '../../model/idempotency-record.js';
import { nextSerial } from '../../model/ids.js';
import { isFinal, type Run, runWeight } from '../../model/run.js';
import { copyRun, withEveryField } from '../../model/run-copy.js';
import { idleTask, type TaskState } from '../../model/task.js';
import { assertTransition } from '../../model/transitions.js';
import type { Commit, StoreReader } from '../../store/store.js';
import type { Deployment } from '../deployment/deployment.js';
import type { Keyring } from '../deployment/keyring.js';
import { type About, AuditLog, type Note } from './audit-log.js';
import type { Focus, Quarantine } from './quarantine.js';
import { dueAtOf, freesKey } from './run-effects.js';
import { RunTable } from './run-table.js';
import { SideRecords } from './side-records.js';
import type { Moment } from './steady-time.js';
import { type Draft, draftOfTask, tally } from './tallies.js';
import type { WorkingSet } from './working-set.js';

/** Past this weight, a transaction leaves further work to the next one. */
const FULL_WEIGHT = 6 * 1024 * 1024;
/** How long a transaction may keep the event loop from reads, streams and probes. */
const YIELD_AFTER_MS = 4;

/** What a transaction starts from. */
export interface Basis {
  readonly store: StoreReader;
  /** Whether this node made the last commit, so that its working set is likely to last. */
  readonly undisturbed: boolean;
  readonly base: WorkingSet;
  readonly node: string;
  readonly moment: Moment;
  /** Whether a transaction has failed since the last commit, so that this node may not know all that it wrote. */
  readonly afterFailure: boolean;
  readonly auditKey: string | undefined;
  readonly retentionMs: number;
  readonly quarantine: Quarantine;
  readonly deployment: Deployment;
  readonly keyring: Keyring;
}

/**
 * One node's decisions between two commits. It may be thrown away and made again, so whatever must happen outside the
 * store goes into `afterCommit`.
 */
export class Transaction extends SideRecords {
  readonly store: StoreReader;
  readonly base: WorkingSet;
  readonly node: string;
  readonly afterFailure: boolean;
  /** The store's clock, for times that people read. */
  readonly now: number;
  /** The time for delays, which a step of that clock does not move. */
  readonly steady: number;
  /** Retention may be removing what finished before this time. */
  readonly keptFrom: number;
  readonly quarantine: Quarantine;
  /** Replaced when the transaction itself changes them. */
  deployment: Deployment;
  keyring: Keyring;

  readonly head: Draft<Head>;
  readonly runs: RunTable;
  /** Those that were looked up. */
  readonly storedIdempotencyRecords = new Map<string, IdempotencyRecord>();

  /** What has ended, is being cancelled or has freed its concurrency key, and is still to be followed up. */
  readonly ended: Run[] = [];
  readonly endedBatches: Batch[] = [];
  readonly cancelling: Run[] = [];
  readonly freedKeys: Run[] = [];
  /** The waits that have ended, each as its run's id, a space and its name. */
  readonly endedWaits = new Set<string>();
  readonly effects: (() => void)[] = [];
  /** What is blamed if the transaction meets a defect now. */
  focus: Focus | undefined;
  /** The steady time at which the next transaction is due, if nothing else calls for one. */
  nextAt = Number.POSITIVE_INFINITY;
  /** Commit even if no record changed. */
  mustCommit: boolean;

  private yieldedAt = monotonicMs();
  private readonly auditLog: AuditLog;
  private readonly taskDrafts = new Map<string, Draft<TaskState>>();
  private readonly batchDrafts = new Map<string, Draft<Batch>>();

  constructor({ store, undisturbed, base, node, moment, afterFailure, auditKey, ...rest }: Basis) {
    super();
    this.store = store;
    this.base = base;
    this.node = node;
    this.afterFailure = afterFailure;
    this.now = moment.now;
    this.steady = moment.steady;
    this.keptFrom = Math.min(moment.now, moment.steady) - rest.retentionMs;
    this.deployment = rest.deployment;
    this.keyring = rest.keyring;
    this.quarantine = rest.quarantine;
    this.head = { ...base.head };
    this.head.commit++;
    this.head.at = moment.at;
    this.head.steadyAt = moment.steady;
    if (moment.stepMs !== 0) Object.assign(this.head, { clockOffset: moment.offset, clockSteppedAt: moment.steady });
    this.mustCommit = afterFailure || moment.stepMs !== 0;
    this.runs = new RunTable(store, rest.quarantine.readable, base, undisturbed);
    this.auditLog = new AuditLog(node, this.head.at, auditKey);
  }

  /** Work that stops for this is taken up by the next transaction, which follows at once. */
  get isFull(): boolean {
    return this.weight >= FULL_WEIGHT;
  }

  /** A long loop asks this in each round, and then calls `yield`. */
  shouldYield(): boolean {
    return monotonicMs() - this.yieldedAt > YIELD_AFTER_MS;
  }

  async yield(): Promise<void> {
    await setImmediate();
    this.yieldedAt = monotonicMs();
  }

  /** Turns to a task or one of its runs. False if the task is suspended after a defect, and must be left alone. */
  focusOn(task: string, runId?: string): boolean {
    if (this.quarantine.tasks.has(task)) return false;
    this.focus = { task, runId };
    return true;
  }

  continueAt(steadyTime: number): void {
    this.nextAt = Math.min(this.nextAt, steadyTime);
  }

  continueAtOnce(): void {
    this.nextAt = this.steady;
  }

  afterCommit(effect: () => void): void {
    this.effects.push(effect);
  }

  serial(): number {
    this.head.lastSerial = nextSerial(this.head.lastSerial, this.now);
    return this.head.lastSerial;
  }

  task(name: string): TaskState {
    return this.taskDrafts.get(name) ?? this.base.tasks.get(name) ?? idleTask(name);
  }

  editTask(name: string): Draft<TaskState> {
    let draft = this.taskDrafts.get(name);
    if (!draft) {
      draft = draftOfTask(this.task(name));
      this.taskDrafts.set(name, draft);
    }
    return draft;
  }

  /** A batch that was unfinished when the transaction began, or is new. */
  batch(id: string): Batch | undefined {
    return this.batchDrafts.get(id) ?? this.base.batches.get(id);
  }

  /** The unfinished batches, oldest first. */
  batches(task?: string): Batch[] {
    if (this.base.batches.size + this.batchDrafts.size === 0) return [];
    return [...new Map<string, Batch>([...this.base.batches, ...this.batchDrafts]).values()]
      .filter((batch) => batch.state === 'running' && (task === undefined || batch.task === task))
      .sort((a, b) => (a.id < b.id ? -1 : 1));
  }

  editBatch(id: string, created?: Batch): Draft<Batch> {
    let draft = this.batchDrafts.get(id);
    if (!draft) {
      const batch = created ?? this.base.batches.get(id);
      if (!batch) throw new Error(`batch ${id} is not in progress`);
      draft = { ...batch, outcomes: { ...batch.outcomes } };
      this.batchDrafts.set(id, draft);
    }
    return draft;
  }

  /** Stores a new run with its audit event. */
  create(run: Run, caller: Caller, note: Note): Run {
    return this.write(undefined, withEveryField(run), caller, note);
  }

  /** The only way that a run changes state. */
  change(run: Run, patch: Partial<Run>, caller: Caller, note: Note): Run {
    if (patch.state && patch.state !== run.state) assertTransition(run.state, patch.state);
    return this.write(run, copyRun(run, patch), caller, note);
  }

  /** Writes bookkeeping that is no change of state, and so has no audit event. */
  amend(run: Run, patch: Partial<Omit<Run, 'state'>>): Run {
    return this.write(run, copyRun(run, patch));
  }

  async loadMetadata(keys: readonly string[]): Promise<void> {
    const missing = keys.filter((key) => !this.metadata.has(key) && !this.base.metadata.has(key));
    if (missing.length === 0) return;
    const stored = await this.store.metadata(missing);
    for (const key of missing) this.base.metadata.set(key, stored.get(key));
  }

  loadedMetadata(key: string): string | undefined {
    return this.metadata.has(key) ? this.metadata.get(key)?.value : this.base.metadata.get(key);
  }

  /** Makes a node compare what it executes with what the store says of its runs. */
  signal(node: string | undefined): void {
    const { head } = this;
    if (!head.nodes.some(({ id, signalledIn }) => id === node && signalledIn !== head.commit)) return;
    head.nodes = head.nodes.map((member) => (member.id === node ? { ...member, signalledIn: head.commit } : member));
  }

  /** Returns the event's sequence. */
  audit(caller: Caller, note: Note, about: About): number {
    const event = this.auditLog.append(this.head.lastEvent, caller, note, about);
    this.head.lastEvent = { sequence: event.sequence, hash: event.hash };
    this.weight += eventWeight(event);
    const task = about.task === undefined ? undefined : this.taskDrafts.get(about.task);
    if (task) task.sequence = event.sequence;
    const batch = about.batchId === undefined ? undefined : this.batchDrafts.get(about.batchId);
    if (batch) batch.sequence = event.sequence;
    return event.sequence;
  }

  /** Undefined if there is nothing to write. */
  toCommit(): Commit | undefined {
    const { written, created } = this.runs;
    const { events } = this.auditLog;
    const records = written.size + events.length + this.taskDrafts.size + this.batchDrafts.size + this.metadata.size;
    if (records === 0 && !this.mustCommit) return undefined;
    const newRuns: Run[] = [];
    const changedRuns: Run[] = [];
    for (const run of written.values()) (created.has(run.id) ? newRuns : changedRuns).push(run);
    return {
      head: this.head,
      newRuns,
      changedRuns,
      events,
      logs: this.logs,
      tasks: [...this.taskDrafts.values()],
      batches: [...this.batchDrafts.values()],
      chunks: this.chunks,
      items: [...this.items.values()],
      idempotencyRecords: [...this.idempotencyRecords.values()],
      saves: [...this.saves.values()],
      droppedSaves: this.droppedSaves,
      endedAttempts: this.endedAttempts,
      metadata: [...this.metadata.values()],
    };
  }

  private write(before: Run | undefined, run: Draft<Run>, caller?: Caller, note?: Note): Run {
    const latest = this.runs.written.get(run.id);
    if (latest && latest !== before) throw new Error(`run ${run.id} was changed from an outdated record`);
    this.weight += runWeight(run) - (latest ? runWeight(latest) : 0);
    run.revision = this.head.commit;
    run.dueAt = dueAtOf(run);
    if (run.dueAt !== undefined) this.head.nextDueAt = Math.min(this.head.nextDueAt ?? run.dueAt, run.dueAt);
    let taskStatus: About['taskStatus'];
    if (before?.state !== run.state || before.readyQueue !== run.readyQueue || before.deferredKey !== run.deferredKey) {
      const task = this.editTask(run.task);
      const batch = run.batchId ? this.editBatch(run.batchId) : undefined;
      const wasExecuting = task.running > 0;
      if (before) tally(before, -1, task, batch, this.parkedSlots);
      tally(run, 1, task, batch, this.parkedSlots);
      if (wasExecuting !== task.running > 0) taskStatus = wasExecuting ? 'idle' : 'executing';
      if (isFinal(run.state)) this.ended.push(run);
      if (before && freesKey(before, run)) this.freedKeys.push(run);
    }
    if (caller && note) {
      const { task, version, id: runId, batchId, state, attempt } = run;
      run.sequence = this.audit(caller, note, { task, version, runId, batchId, state, attempt, taskStatus });
    }
    this.runs.write(run, before === undefined);
    return run;
  }
}
