import { setImmediate } from 'node:timers/promises';
import { type AuditEvent, type AuditOutcome, chainHash, eventWeight } from '../../model/audit.js';
import type { Batch, BatchItem, InputChunk } from '../../model/batch.js';
import type { Caller } from '../../model/caller.js';
import { monotonicMs } from '../../model/clock.js';
import type { Head } from '../../model/head.js';
import type { IdempotencyRecord } from '../../model/idempotency-record.js';
import { nextSerial } from '../../model/ids.js';
import { clip } from '../../model/json.js';
import { isFinal, type LogChunk, type Run, runWeight } from '../../model/run.js';
import { idleTask, type TaskState } from '../../model/task.js';
import { assertTransition } from '../../model/transitions.js';
import type { Commit, Store, StoreReader } from '../../store/store.js';
import { RunTable } from './run-table.js';
import { Staging } from './staging.js';
import { type Draft, isReady, tally } from './tallies.js';
import type { WorkingSet } from './working-set.js';

/** Past this weight, a turn leaves further work to the next one. */
const FULL_WEIGHT = 6 * 1024 * 1024;
/** How long a turn keeps the event loop from reads, streams and probes. */
const HOLD_MS = 4;

/** What an audit event says besides who, when and where. */
export interface Note {
  readonly action: string;
  readonly outcome?: AuditOutcome;
  readonly input?: string;
  readonly detail?: string;
}

type About = Pick<AuditEvent, 'task' | 'version' | 'runId' | 'batchId' | 'state' | 'attempt' | 'taskStatus'>;

/**
 * One node's decisions between two commits. It may be thrown away and made again, so whatever must happen outside the
 * store goes into `afterCommit`.
 */
export class Turn {
  readonly head: Draft<Head>;
  readonly runs: RunTable;
  readonly logs: LogChunk[] = [];
  readonly chunks: InputChunk[] = [];
  /** By batch id and index. */
  readonly items = new Map<string, BatchItem>();
  readonly receipts = new Map<string, IdempotencyRecord>();
  /** Stored receipts that were looked up. */
  readonly knownReceipts = new Map<string, IdempotencyRecord>();
  /** Runs that ended, and runs that gave up a claim on their concurrency key, whose consequences are still to draw. */
  readonly ended: Run[] = [];
  readonly vacated: Run[] = [];
  readonly effects: (() => void)[] = [];
  /** When the node should take its next turn, if nothing else calls for one. */
  nextTurnAt = Number.POSITIVE_INFINITY;
  /** Commit even if no record changed. */
  mustCommit = false;
  weight = 0;

  private heldSince = monotonicMs();
  private readonly staging: Staging;
  private readonly events: AuditEvent[] = [];
  private readonly taskDrafts = new Map<string, Draft<TaskState>>();
  private readonly batchDrafts = new Map<string, Draft<Batch>>();

  constructor(
    readonly store: StoreReader & Pick<Store, 'stage'>,
    readonly base: WorkingSet,
    readonly node: string,
    readonly now: number,
    /** When it began, on `monotonicMs`; no later than `now`. */
    readonly beganAt: number,
    /** Whether a turn has failed since the last commit, so that this node may not know all that it wrote. */
    readonly afterFailure: boolean,
    private readonly auditKey: string | undefined,
  ) {
    this.head = { ...base.head, commit: base.head.commit + 1, at: now };
    this.runs = new RunTable(store, base.runs);
    this.staging = new Staging(store);
  }

  get full(): boolean {
    if (this.weight < FULL_WEIGHT) return false;
    this.continueAt(this.now);
    return true;
  }

  /** Long loops ask this, and then `giveWay`. */
  get holdsUp(): boolean {
    return this.events.length % 32 === 0 && monotonicMs() - this.heldSince > HOLD_MS;
  }

  async giveWay(): Promise<void> {
    await setImmediate();
    this.heldSince = monotonicMs();
  }

  continueAt(time: number): void {
    this.nextTurnAt = Math.min(this.nextTurnAt, time);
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

  tasks(): TaskState[] {
    return [...new Map<string, TaskState>([...this.base.tasks, ...this.taskDrafts]).values()];
  }

  editTask(name: string): Draft<TaskState> {
    let draft = this.taskDrafts.get(name);
    if (!draft) {
      const task = this.task(name);
      draft = { ...task, runningByKey: { ...task.runningByKey } };
      this.taskDrafts.set(name, draft);
    }
    return draft;
  }

  /** A batch that was unfinished when the turn began, or is new. */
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

  /** Stores a new run with its audit event. The record becomes the turn's own. */
  create(run: Draft<Run>, caller: Caller, note: Note): Run {
    return this.write(undefined, run, caller, note);
  }

  /** The only way that a run changes state. */
  change(run: Run, patch: Partial<Run>, caller: Caller, note: Note): Run {
    if (patch.state && patch.state !== run.state) assertTransition(run.state, patch.state);
    return this.write(run, patched(run, patch), caller, note);
  }

  /** Writes bookkeeping that is no change of state, and so has no audit event. */
  amend(run: Run, patch: Partial<Omit<Run, 'state'>>): Run {
    return this.write(run, patched(run, patch));
  }

  writeItem(item: BatchItem): void {
    this.items.set(item.batchId + item.index, item);
    this.staging.item(item);
  }

  audit(caller: Caller, note: Note, about: About): number {
    const { lastEvent } = this.head;
    const event: Draft<AuditEvent> = {
      sequence: lastEvent.sequence + 1,
      at: this.now,
      action: note.action,
      outcome: note.outcome ?? 'ok',
      actor: caller.actor.toWellFormed(),
      node: this.node,
      peer: caller.peer,
      reason: caller.reason && clip(caller.reason, 2000),
      requestId: caller.requestId && clip(caller.requestId, 200),
      task: about.task,
      version: about.version,
      runId: about.runId,
      batchId: about.batchId,
      state: about.state,
      attempt: about.attempt,
      taskStatus: about.taskStatus,
      input: note.input,
      detail: note.detail && clip(note.detail, 2000),
      hash: '',
    };
    event.hash = chainHash(lastEvent.hash, event, this.auditKey);
    this.head.lastEvent = { sequence: event.sequence, hash: event.hash };
    this.events.push(event);
    this.staging.event(event);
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
    const records = written.size + this.events.length + this.taskDrafts.size + this.batchDrafts.size;
    if (records === 0 && !this.mustCommit && !this.afterFailure) return undefined;
    const newRuns: Run[] = [];
    const changedRuns: Run[] = [];
    for (const run of written.values()) (created.has(run.id) ? newRuns : changedRuns).push(run);
    return {
      head: this.head,
      newRuns,
      changedRuns,
      events: this.events,
      logs: this.logs,
      tasks: [...this.taskDrafts.values()],
      batches: [...this.batchDrafts.values()],
      chunks: this.chunks,
      items: [...this.items.values()],
      receipts: [...this.receipts.values()],
    };
  }

  private write(before: Run | undefined, run: Draft<Run>, caller?: Caller, note?: Note): Run {
    const latest = this.runs.written.get(run.id);
    if (latest && latest !== before) throw new Error(`run ${run.id} was changed from an outdated record`);
    this.weight += runWeight(run) - (latest ? runWeight(latest) : 0);
    run.revision = this.head.commit;
    let taskStatus: About['taskStatus'];
    if (before?.state !== run.state || before.readyQueue !== run.readyQueue) {
      const task = this.editTask(run.task);
      const batch = run.batchId ? this.editBatch(run.batchId) : undefined;
      const wasExecuting = task.running > 0;
      if (before) tally(before, -1, task, batch);
      tally(run, 1, task, batch);
      if (wasExecuting !== task.running > 0) taskStatus = wasExecuting ? 'idle' : 'executing';
      if (isFinal(run.state)) this.ended.push(run);
      if (before?.concurrencyKey && vacatesKey(before, run)) this.vacated.push(run);
    }
    if (caller && note) {
      const { task, version, id: runId, batchId, state, attempt } = run;
      run.sequence = this.audit(caller, note, { task, version, runId, batchId, state, attempt, taskStatus });
    }
    this.runs.write(run, before === undefined);
    this.staging.run(run, this.runs.created.has(run.id));
    return run;
  }
}

/** Runs wait aside only behind a run of their key that is running or ready, so its going must call the next one. */
function vacatesKey(before: Run, after: Run): boolean {
  return before.state === 'running' || (isReady(before) && after.state !== 'running' && after.state !== 'queued');
}

/** Copies the run by its one shape first, which is quicker than spreading both. */
function patched(run: Run, patch: Partial<Run>): Draft<Run> {
  return Object.assign({ ...run }, patch);
}
