import { monotonicMs } from '../../model/clock.js';
import { MAX_TIMER_MS } from '../../model/duration.js';
import { messageOf, ServiceError } from '../../model/errors.js';
import type { Commit } from '../../store/store.js';
import type { EngineOptions } from '../options.js';
import { loadReceipts } from './receipts.js';
import { Turn } from './turn.js';
import { WorkingSet } from './working-set.js';

const COMMANDS_PER_TURN = 1000;
const MAX_WAITING = 50_000;
const RETRY_MS = 250;

/** A request to decide in a turn. It may be decided more than once; only the decision that is committed counts. */
export interface Command<T> {
  /** What `decide` will look up, so that the turn can read it for all commands at once. */
  readonly runId?: string;
  readonly dedupKey?: string;
  readonly receiptKey?: string;
  /** To refuse, throws a ServiceError before it changes anything. */
  decide(turn: Turn): T | Promise<T>;
  /** Audits a refusal. */
  refused?(turn: Turn, error: ServiceError): void;
}

export interface TurnSteps {
  /** The node's own work, before and after the commands of each turn. */
  before(turn: Turn): Promise<void>;
  after(turn: Turn): Promise<void>;
  committed(commit: Commit): void;
  availabilityChanged(): void;
}

interface Waiting {
  readonly command: Command<unknown>;
  resolve(value: unknown): void;
  reject(error: unknown): void;
}

/** Takes this node's turns, one after another, each with all the work that came in during the last. */
export class TurnLoop {
  /** Why the last turn failed, until one succeeds. */
  failure: ServiceError | undefined;
  workingSet: WorkingSet | undefined;
  private waiting: Waiting[] = [];
  private wanted = false;
  private running: Promise<void> | undefined;
  private timer: NodeJS.Timeout | undefined;
  private closed: ServiceError | undefined;

  constructor(
    private readonly options: EngineOptions,
    private readonly node: string,
    private readonly steps: TurnSteps,
  ) {}

  /** Settles once the decision, or the audit event of its refusal, is durable. */
  submit<T>(command: Command<T>): Promise<T> {
    const refusal = this.closed ?? this.failure;
    if (refusal) return Promise.reject(refusal);
    if (this.waiting.length >= MAX_WAITING) {
      const message = `${MAX_WAITING} requests already wait for the store: slow down, or send a batch`;
      return Promise.reject(new ServiceError('resource_exhausted', 'OVERLOADED', message));
    }
    return new Promise((resolve, reject) => {
      this.waiting.push({ command, resolve: resolve as Waiting['resolve'], reject });
      this.wake();
    });
  }

  /** Asks for a turn. After a failure, turns keep to their own pace. */
  wake(): void {
    if (!this.failure) this.start();
  }

  async close(reason: ServiceError): Promise<void> {
    this.closed = reason;
    await this.running;
    clearTimeout(this.timer);
    for (const { reject } of this.waiting.splice(0)) reject(reason);
  }

  private start(): void {
    this.wanted = true;
    if (!this.closed) this.running ??= this.loop();
  }

  private async loop(): Promise<void> {
    while (this.wanted && !this.closed) {
      // Lets everything that arrived in one poll of the sockets share a commit.
      await new Promise(setImmediate);
      this.wanted = false;
      let delay: number;
      try {
        delay = await this.takeTurn();
      } catch (error) {
        this.fail(error);
        delay = RETRY_MS;
      }
      clearTimeout(this.timer);
      if (delay <= 0 || this.waiting.length > 0) this.wanted = true;
      else if (Number.isFinite(delay)) this.timer = setTimeout(() => this.start(), Math.min(delay, MAX_TIMER_MS));
    }
    this.running = undefined;
  }

  /** Resolves to the milliseconds until the next turn is due. */
  private async takeTurn(): Promise<number> {
    const { store, auditKey, observer } = this.options;
    const { head, now, beganAt } = await store.begin();
    let turn: Turn;
    let decided: number;
    let commit: Commit | undefined;
    try {
      if (this.workingSet?.head.commit !== head.commit) this.workingSet = await WorkingSet.load(store, head);
      turn = new Turn(store, this.workingSet, this.node, Math.max(now, head.at), beganAt, !!this.failure, auditKey);
      await this.steps.before(turn);
      decided = await this.decideCommands(turn);
      await this.steps.after(turn);
      commit = turn.toCommit();
    } catch (error) {
      store.release();
      this.workingSet = undefined;
      // A node that overstayed its turn may have read half of another's commit, and tripped over that.
      if (!isUnavailable(error) && (await this.latestCommit()) > head.commit) return 0;
      if (!(error instanceof CommandFault)) throw error;
      this.waiting = this.waiting.filter((waiting) => waiting !== error.waiting);
      error.waiting.reject(error.cause);
      return 0;
    }
    if (commit) {
      const writingAt = monotonicMs();
      if (!(await store.commit(commit))) return 0;
      observer?.committed(monotonicMs() - writingAt);
      turn.base.advance(commit, this.node);
    } else {
      store.release();
    }
    this.waiting.splice(0, decided);
    if (this.failure) {
      this.failure = undefined;
      this.options.logger.info('the store is available again');
      this.steps.availabilityChanged();
    }
    for (const effect of turn.effects) effect();
    if (commit) this.steps.committed(commit);
    return turn.nextTurnAt - turn.now - (monotonicMs() - beganAt);
  }

  /** The store's `head` would leave out a commit of which only part can be read yet. */
  private async latestCommit(): Promise<number> {
    const { store } = this.options;
    const { head } = await store.begin();
    store.release();
    return head.commit;
  }

  private async decideCommands(turn: Turn): Promise<number> {
    const group = this.waiting.slice(0, COMMANDS_PER_TURN);
    if (group.length === 0) return 0;
    const all = (field: 'runId' | 'dedupKey' | 'receiptKey'): string[] =>
      group.map(({ command }) => command[field]).filter((value) => value !== undefined);
    await Promise.all([
      turn.runs.load(all('runId')),
      turn.runs.loadKeys('dedupKey', all('dedupKey')),
      loadReceipts(turn, all('receiptKey')),
    ]);
    let decided = 0;
    for (const waiting of group) {
      if (decided > 0 && turn.full) break;
      decided++;
      try {
        const value = await waiting.command.decide(turn);
        turn.afterCommit(() => waiting.resolve(value));
      } catch (error) {
        if (isUnavailable(error)) throw error;
        if (!(error instanceof ServiceError) || error.code === 'internal') throw new CommandFault(waiting, error);
        waiting.command.refused?.(turn, error);
        turn.afterCommit(() => waiting.reject(error));
      }
    }
    return decided;
  }

  /** The commit may have landed all the same, so its commands are never decided again. */
  private fail(cause: unknown): void {
    const first = !this.failure;
    const message = `${messageOf(cause)}. A request that was in flight may have been stored: retry it with the same request_id`;
    this.failure = new ServiceError('unavailable', 'STORE_UNAVAILABLE', message, { cause });
    this.wanted = false;
    for (const { reject } of this.waiting.splice(0)) reject(this.failure);
    if (!first) return;
    if (isUnavailable(cause)) this.options.logger.error(messageOf(cause));
    else this.options.logger.error({ err: cause }, 'a turn failed');
    this.steps.availabilityChanged();
  }
}

/** A defect met while deciding one command. It costs that command alone. */
class CommandFault extends Error {
  constructor(
    readonly waiting: Waiting,
    cause: unknown,
  ) {
    super(messageOf(cause), { cause });
  }
}

function isUnavailable(error: unknown): boolean {
  return error instanceof ServiceError && error.code === 'unavailable';
}
