import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { MAX_TIMER_MS } from '../model/duration.js';
import { ServiceError } from '../model/errors.js';
import { isFinal } from '../model/run.js';
import type { Commit } from '../store/store.js';
import { tendBatches } from './batches/outcomes.js';
import { Desk } from './desk.js';
import { Membership } from './membership.js';
import type { EngineOptions } from './options.js';
import { Requests } from './requests.js';
import { enforceRetention } from './retention.js';
import { drawConsequences } from './runs/consequences.js';
import { Dispatcher } from './runs/dispatch.js';
import { Executions } from './runs/executions.js';
import { releaseDueRuns } from './runs/lanes.js';
import { TaskRegistry } from './tasks/registry.js';
import { fireSchedules } from './tasks/schedules.js';
import type { Turn } from './turn/turn.js';
import { TurnLoop, type TurnSteps } from './turn/turn-loop.js';
import { Feed } from './watching/feed.js';

/** How long shutdown waits for the store to take the last outcomes. */
const LAST_COMMIT_MS = 5000;

/** One node's own work: what it does in each turn, in which order, and how it starts and stops. */
export class Node implements TurnSteps {
  readonly id = `${hostname().slice(0, 40)}-${randomBytes(4).toString('hex')}`;
  readonly turns: TurnLoop;
  readonly feed: Feed;
  readonly registry: TaskRegistry;
  readonly desk: Desk;
  readonly requests: Requests;
  readonly readyListeners: ((ready: boolean) => void)[] = [];
  private readonly executions: Executions;
  private readonly membership: Membership;
  private readonly dispatcher: Dispatcher;
  private readonly stopping = new AbortController();
  private readonly graceOver = new AbortController();
  private retention: Promise<void> | undefined;
  private stopped: Promise<void> | undefined;
  private following: 'no' | 'yes' | 'again' = 'no';

  constructor(private readonly options: EngineOptions) {
    const { store, catalog, runners, limits } = options;
    this.turns = new TurnLoop(options, this.id, this);
    this.feed = new Feed(store, limits.watchers);
    this.registry = new TaskRegistry(options);
    this.desk = new Desk(catalog, this.turns);
    this.requests = new Requests(options, this.desk, this.registry);
    this.executions = new Executions(options, () => this.turns.wake());
    this.membership = new Membership(options, this.id, this.executions);
    this.dispatcher = new Dispatcher(catalog, runners, this.executions);
  }

  get ready(): boolean {
    return !this.turns.failure && !this.stopping.signal.aborted;
  }

  /** Resolves after the first turn, which recovers what an earlier process left behind on an exclusive store. */
  async start(): Promise<void> {
    const { store, catalog } = this.options;
    try {
      await this.turns.submit({ decide() {} });
    } catch (error) {
      await this.turns.close(shuttingDown());
      throw (error as Error).cause ?? error;
    }
    catalog.onChange(() => this.turns.wake());
    store.onForeignCommit(() => void this.followOthers());
    this.retention = enforceRetention(this.options, this.turns, this.feed, this.stopping.signal);
  }

  async before(turn: Turn): Promise<void> {
    this.feed.advance(turn.base.head);
    await releaseDueRuns(turn);
    await this.executions.storeReports(turn);
    await this.membership.tend(turn);
    this.registry.register(turn);
    await drawConsequences(turn, this.options.catalog);
  }

  async after(turn: Turn): Promise<void> {
    const { catalog, batchIdleMs } = this.options;
    await drawConsequences(turn, catalog);
    await this.registry.clearRemoved(turn);
    await drawConsequences(turn, catalog);
    await tendBatches(turn, batchIdleMs);
    await drawConsequences(turn, catalog);
    if (!this.stopping.signal.aborted) {
      await fireSchedules(turn, catalog);
      await this.dispatcher.dispatch(turn);
    }
    turn.continueAt(turn.head.nextDueAt ?? Number.POSITIVE_INFINITY);
  }

  committed(commit: Commit): void {
    this.membership.committed(commit.head);
    this.executions.deliverCancels(commit);
    this.feed.committed(commit);
    const { observer } = this.options;
    if (!observer) return;
    for (const runs of [commit.newRuns, commit.changedRuns]) {
      const firstEvent = commit.events[0]?.sequence ?? Number.POSITIVE_INFINITY;
      for (const run of runs) if (isFinal(run.state) && run.sequence >= firstEvent) observer.runFinished(run);
    }
  }

  availabilityChanged(): void {
    this.feed.interrupt(this.turns.failure);
    for (const listener of this.readyListeners) listener(this.ready);
  }

  /** A later call with a shorter grace cuts the first one short. */
  shutdown(graceMs: number): Promise<void> {
    const timer = setTimeout(() => this.graceOver.abort(), Math.min(graceMs, MAX_TIMER_MS));
    this.stopped ??= this.stop();
    return this.stopped.finally(() => clearTimeout(timer));
  }

  private async stop(): Promise<void> {
    const { executions, turns, options } = this;
    this.stopping.abort();
    this.requests.closed = shuttingDown();
    executions.draining = true;
    for (const listener of this.readyListeners) listener(false);
    const until = (work: Promise<unknown>, ms: number, signal?: AbortSignal): Promise<unknown> =>
      Promise.race([work, sleep(ms, undefined, { signal, ref: false })]).catch(() => {});
    await until(executions.untilEmpty(), MAX_TIMER_MS, this.graceOver.signal);
    await options.runners.close();
    await until(executions.untilEmpty(), LAST_COMMIT_MS);
    if (executions.size > 0) {
      options.logger.error({ runs: executions.size }, 'outcomes could not be stored, and will be recovered as a crash');
    }
    this.membership.leaving = true;
    await until(turns.submit({ decide() {} }), LAST_COMMIT_MS);
    await turns.close(shuttingDown());
    executions.close();
    await this.retention;
    this.feed.interrupt(shuttingDown());
  }

  /** Takes a turn only if another node's commit has left this one something to do. */
  private async followOthers(): Promise<void> {
    if (this.following !== 'no') {
      this.following = 'again';
      return;
    }
    const { store } = this.options;
    do {
      this.following = 'yes';
      try {
        const head = await store.head();
        if (head.commit <= (this.turns.workingSet?.head.commit ?? 0)) continue;
        this.feed.advance(head);
        if (this.membership.isSignalled(head) || this.dispatcher.hasWork(await store.tasks())) this.turns.wake();
      } catch {
        // A turn finds out whether the store is away, and says so.
        this.turns.wake();
      }
    } while ((this.following as string) === 'again');
    this.following = 'no';
  }
}

function shuttingDown(): ServiceError {
  return new ServiceError(
    'unavailable',
    'SHUTTING_DOWN',
    'this node is shutting down: try again, here or on another node',
  );
}
