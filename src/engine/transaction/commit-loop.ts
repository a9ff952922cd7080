/**
 * A node makes one transaction after another, each with all the work that came in during the last. A transaction ends
 * in one of five ways:
 *
 * - It is committed, or has nothing to write. Its effects run, and its callers get their answers.
 * - Another node's commit took its number. It is decided again.
 * - The store is unavailable. The commit may have landed all the same, so its commands are refused and never decided
 *   again. The node is not ready until a later transaction succeeds, and that one finds out what was stored.
 * - It meets a defect. One command, run or task is blamed, and the rest is decided again.
 * - This node must not write to the store, as when it has the wrong key. That is treated like an outage.
 */
import { formatDuration } from '../../model/duration.js';
import { messageOf, ServiceError } from '../../model/errors.js';
import type { Commit, TransactionStart } from '../../store/store.js';
import type { EngineOptions } from '../options.js';
import { type Command, CommandQueue } from './command-queue.js';
import { type Focus, Quarantine } from './quarantine.js';
import { type Moment, momentOf } from './steady-time.js';
import { type Basis, Transaction } from './transaction.js';
import { WorkingSet } from './working-set.js';

const RETRY_MS = 250;
/** An idle node still looks at the store's clock this often, to notice a step. */
const LONGEST_IDLE_MS = 10_000;

/** The node's part in each transaction. */
export interface Phases {
  /** Reads what the head refers to. */
  open(start: TransactionStart): Promise<Pick<Basis, 'deployment' | 'keyring'>>;
  /** Does the node's own work, and calls `decideCommands` at the right point of it. */
  decide(tx: Transaction, decideCommands: () => Promise<void>): Promise<void>;
  committed(commit: Commit): void;
  availabilityChanged(): void;
}

export class CommitLoop {
  /** Why the last transaction failed, until one succeeds. */
  failure: ServiceError | undefined;
  workingSet: WorkingSet | undefined;
  readonly quarantine: Quarantine;
  private readonly commands = new CommandQueue();
  private moment: Moment | undefined;
  private wanted = false;
  private running: Promise<void> | undefined;
  private cancelTimer = (): void => {};
  private closed: ServiceError | undefined;

  constructor(
    private readonly options: EngineOptions,
    private readonly node: string,
    private readonly phases: Phases,
  ) {
    this.quarantine = new Quarantine(options.store, options.clock, options.logger, () => this.wake());
  }

  /** Settles once the decision, or the audit event of its refusal, is durable. */
  submit<T>(command: Command<T>): Promise<T> {
    const refusal = this.closed ?? this.failure;
    if (refusal) return Promise.reject(refusal);
    this.wake();
    return this.commands.add(command);
  }

  /** Asks for a transaction. After a failure, transactions keep to their own pace. */
  wake(): void {
    if (!this.failure) this.start();
  }

  /** The same, but after a failure it is not refused until one more transaction has failed. */
  async submitDespiteFailure<T>(command: Command<T>): Promise<T> {
    if (this.failure) await this.running;
    if (this.closed) throw this.closed;
    this.start();
    return this.commands.add(command);
  }

  async close(reason: ServiceError): Promise<void> {
    this.closed = reason;
    await this.running;
    this.cancelTimer();
    this.quarantine.close();
    this.commands.rejectAll(reason);
  }

  private start(): void {
    this.wanted = true;
    if (!this.closed) this.running ??= this.loop();
  }

  private async loop(): Promise<void> {
    let delay = 0;
    this.cancelTimer();
    while (this.wanted && !this.closed) {
      // Lets everything that arrived in one poll of the sockets share a commit.
      await new Promise(setImmediate);
      this.wanted = false;
      try {
        delay = await this.transact();
      } catch (error) {
        this.fail(error);
        delay = RETRY_MS;
      }
      if (delay <= 0 || this.commands.size > 0) this.wanted = true;
    }
    this.cancelTimer = this.options.clock.after(Math.min(delay, LONGEST_IDLE_MS), () => this.start());
    this.running = undefined;
  }

  /** Resolves to the milliseconds until the next transaction is due. */
  private async transact(): Promise<number> {
    const { store, clock, observer } = this.options;
    this.commands.begin();
    const start = await store.begin();
    const moment = momentOf(start, clock.monotonicMs(), this.moment);
    let tx: Transaction | undefined;
    let commit: Commit | undefined;
    try {
      const opened = await this.open(start, moment);
      tx = opened;
      await this.phases.decide(opened, () => this.commands.decide(opened));
      commit = opened.toCommit();
    } catch (error) {
      store.release();
      this.workingSet = undefined;
      // A node that held the commit lock too long may have read half of another's commit, and tripped over that.
      if (!isUnavailable(error) && (await this.latestCommit()) > start.head.commit) return 0;
      return this.confine(error, tx?.focus);
    }
    if (commit) {
      const writingAt = clock.monotonicMs();
      try {
        if (!(await store.commit(commit))) return 0;
      } catch (error) {
        return this.confine(error, this.commands.hasDecided ? undefined : focusOfBadRecord(error, tx));
      }
      observer?.committed(clock.monotonicMs() - writingAt);
      tx.base.advance(commit, tx.runs.written, this.node);
    } else {
      store.release();
    }
    this.succeed(moment);
    for (const effect of tx.effects) {
      // The commit stands, so one effect's defect must not keep the runs that it claimed from starting.
      try {
        effect();
      } catch (error) {
        this.options.logger.error({ err: error }, 'met a defect after a commit');
      }
    }
    if (commit) this.phases.committed(commit);
    return tx.isFull ? 0 : tx.nextAt - tx.steady - (clock.monotonicMs() - moment.answeredAt);
  }

  private async open(start: TransactionStart, moment: Moment): Promise<Transaction> {
    const { store, auditKey, retentionMs } = this.options;
    const kept = this.workingSet?.head.commit === start.head.commit ? this.workingSet : undefined;
    const [base, { deployment, keyring }] = await Promise.all([
      kept ?? WorkingSet.load(store, start.head),
      this.phases.open(start),
    ]);
    this.workingSet = base;
    const { node, quarantine } = this;
    const [undisturbed, afterFailure] = [kept !== undefined, this.failure !== undefined];
    const basis = { store, undisturbed, base, node, moment, afterFailure, auditKey, quarantine, deployment, keyring };
    return new Transaction({ ...basis, retentionMs });
  }

  /** The store's `head` would leave out a commit of which only part can be read yet. */
  private async latestCommit(): Promise<number> {
    const { store } = this.options;
    const { head } = await store.begin();
    store.release();
    return head.commit;
  }

  /** Returns 0, for another try at once, if something could be blamed for the error. Otherwise it throws it. */
  private confine(error: unknown, focus: Focus | undefined): number {
    if (isUnavailable(error) || (error instanceof ServiceError && error.code === 'failed_precondition')) throw error;
    if (this.commands.blame(error, focus === undefined)) return 0;
    if (!focus || this.quarantine.tasks.has(focus.task)) throw error;
    this.quarantine.blame(focus, error);
    return 0;
  }

  private succeed(moment: Moment): void {
    const { logger } = this.options;
    const { stepMs } = moment;
    this.moment = moment;
    this.commands.committed();
    if (stepMs !== 0) {
      const size = formatDuration(Math.round(Math.abs(stepMs) / 1000) * 1000);
      logger.warn({ stepMs }, `the store's clock stepped ${size} ${stepMs < 0 ? 'back' : 'forward'}`);
    }
    if (!this.failure) return;
    this.failure = undefined;
    logger.info('the store is available again');
    this.phases.availabilityChanged();
  }

  private fail(cause: unknown): void {
    const first = !this.failure;
    this.failure = failureOf(cause);
    this.wanted = false;
    this.commands.rejectAll(this.failure);
    if (!first) return;
    if (this.failure.reason !== 'NODE_DEFECT') this.options.logger.error(messageOf(cause));
    else this.options.logger.error({ err: cause }, 'met a defect that no run or task can be blamed for');
    this.phases.availabilityChanged();
  }
}

function failureOf(cause: unknown): ServiceError {
  if (isUnavailable(cause)) {
    const message = `${messageOf(cause).replace(/\.$/, '')}. A request that was in flight may have been stored: retry it with the same request_id`;
    return new ServiceError('unavailable', 'STORE_UNAVAILABLE', message, { cause });
  }
  if (cause instanceof ServiceError && cause.code === 'failed_precondition') {
    return new ServiceError('unavailable', cause.reason, cause.message, { cause });
  }
  const message = `this node cannot commit, because of a defect (${messageOf(cause)}): see its log, and try another node`;
  return new ServiceError('unavailable', 'NODE_DEFECT', message, { cause });
}

/** What a store says that it refused. */
function focusOfBadRecord(error: unknown, tx: Transaction): Focus | undefined {
  if (!(error instanceof ServiceError)) return undefined;
  const { run_id: runId, task = tx.runs.peek(runId ?? '')?.task } = error.metadata;
  return task === undefined ? undefined : { task, runId: tx.runs.created.has(runId ?? '') ? undefined : runId };
}

function isUnavailable(error: unknown): boolean {
  return error instanceof ServiceError && error.code === 'unavailable';
}
