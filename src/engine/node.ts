import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import { ServiceError } from '../model/errors.js';
import type { Head } from '../model/head.js';
import { isFinal } from '../model/run.js';
import type { TaskState } from '../model/task.js';
import type { Commit, TransactionStart } from '../store/store.js';
import { waitAtMost } from './clock.js';
import { Keys } from './cluster/keys.js';
import { Lease } from './cluster/lease.js';
import { Recovery } from './cluster/recovery.js';
import { Deployment } from './deployment/deployment.js';
import { Keyring } from './deployment/keyring.js';
import { Executions } from './execution/executions.js';
import { Scheduler } from './execution/scheduler.js';
import { Threads } from './execution/threads.js';
import { Files } from './files/files.js';
import { FileSweep } from './files/sweep.js';
import type { NodeState } from './node-state.js';
import { Notifier } from './notifications/notifier.js';
import type { EngineOptions } from './options.js';
import { CommitPhases } from './phases.js';
import { Retention } from './retention.js';
import { TaskRegistry } from './tasks/registry.js';
import { CommitLoop, type Phases } from './transaction/commit-loop.js';
import type { Transaction } from './transaction/transaction.js';
import { Feed } from './watching/feed.js';
import { followReports } from './watching/foreign-reports.js';

/** How long shutdown waits for the store to take the last outcomes. */
const LAST_COMMIT_MS = 5000;

/** One node: its parts, what it knows between two transactions, and how it starts and stops. */
export class Node implements Phases, NodeState {
  readonly id = `${hostname().slice(0, 40)}-${randomBytes(4).toString('hex')}`;
  readonly commits: CommitLoop;
  readonly feed: Feed;
  readonly files: Files;
  readonly threads: Threads;
  readonly registry: TaskRegistry;
  readonly notifier: Notifier;
  readonly readyListeners: ((ready: boolean) => void)[] = [];
  deployment: Deployment;
  keyring = Keyring.NONE;
  tasks: ReadonlyMap<string, TaskState> = new Map();
  closed: ServiceError | undefined;

  private readonly keys: Keys;
  private readonly lease: Lease;
  private readonly recovery: Recovery;
  private readonly executions: Executions;
  private readonly scheduler: Scheduler;
  private readonly phases: CommitPhases;
  private readonly background: Promise<void>[] = [];
  private readonly ending = new AbortController();
  /** A node that fails to start exits, and a run that it had claimed would count as interrupted. So it claims none before. */
  private hasStarted = false;
  private endGrace = (): void => {};
  private stopped: Promise<void> | undefined;
  private following: Promise<void> | undefined;

  constructor(private readonly options: EngineOptions) {
    const { store, clock, limits } = options;
    const { id: node } = this;
    this.deployment = Deployment.empty(limits);
    this.commits = new CommitLoop(options, node, this);
    this.feed = new Feed(store, limits.watchers);
    this.files = new Files(options, node, this.commits);
    this.threads = new Threads(options.threads, clock);
    this.registry = new TaskRegistry(options);
    this.notifier = new Notifier({ options, node, commits: this.commits, feed: this.feed });
    this.keys = new Keys(options);
    this.lease = new Lease(options, node, () => this.feed.head.nodes.map(({ id }) => id));
    this.recovery = new Recovery(options, node, this.lease);
    const { threads, keys, recovery, registry } = this;
    const { quarantine } = this.commits;
    const executions = new Executions(options, {
      node,
      threads,
      quarantine,
      files: this.files,
      wake: () => this.commits.wake(),
      reported: (statuses) => this.feed.reported(statuses),
    });
    const scheduler = new Scheduler(
      threads,
      executions,
      ({ spec }) => this.hasStarted && this.lease.covers(spec.leaseMs),
    );
    this.executions = executions;
    this.scheduler = scheduler;
    this.phases = new CommitPhases(options, node, { keys, executions, recovery, registry, scheduler, quarantine });
  }

  get suspended(): ReadonlyMap<string, string> {
    return this.commits.quarantine.tasks;
  }

  get ready(): boolean {
    return !this.commits.failure && !this.closed;
  }

  /** Resolves after the first commit, which on an exclusive store recovers what an earlier process left behind. */
  async start(): Promise<void> {
    const { store, catalog } = this.options;
    const { signal } = this.ending;
    const sweep = new FileSweep(this.files, signal);
    const retention = new Retention(this.options, this.commits, this.feed, sweep, signal);
    try {
      await this.keys.assertNoNodeIsLeftBehind();
      if (!store.exclusive) await this.lease.renew();
      const { lastEvent } = await store.head();
      await this.firstCommit(retention);
      await this.notifier.start(lastEvent.sequence);
    } catch (error) {
      await this.commits.close(shuttingDown());
      throw error instanceof ServiceError && error.cause instanceof Error ? error.cause : error;
    }
    this.hasStarted = true;
    catalog.onChange(() => this.commits.wake());
    this.commits.wake();
    this.background.push(retention.keepPruning(), sweep.keepRemovingAbandoned());
    if (store.exclusive) return;
    store.onForeignCommit(
      (head) => this.follow(head),
      () => this.feed.watchers > 0,
    );
    const onRound = (needsTransaction: boolean): void => {
      if (needsTransaction || this.recovery.overdue(this.feed.head.nodes).length > 0) this.commits.wake();
    };
    this.background.push(this.lease.keep(signal, onRound), followReports(this.options, this.id, this.feed, signal));
  }

  catchUp(withStore: boolean): Promise<void> | undefined {
    const { store, catalog } = this.options;
    const commit = (): Promise<void> => this.commits.submit({ decide() {} });
    if (catalog.plugins !== this.deployment.plugins) return commit();
    if (!withStore || store.exclusive) return undefined;
    return store
      .head()
      .then(({ deployedIn = 0 }) => (deployedIn > (this.deployment.deployedIn ?? 0) ? commit() : undefined));
  }

  async open({ head }: TransactionStart): Promise<{ deployment: Deployment; keyring: Keyring }> {
    this.feed.advance(head);
    const keyring = await this.keys.check(head);
    return { keyring, deployment: await this.deployment.at(head, this.options.store, keyring) };
  }

  async decide(tx: Transaction, decideCommands: () => Promise<void>): Promise<void> {
    // The first effect, so that callers who get their answers find the node up to date.
    tx.afterCommit(() => {
      this.deployment = tx.deployment;
      this.keyring = tx.keyring;
      this.tasks = tx.base.tasks;
      this.lease.shortestMs = tx.head.nodes.find(({ id }) => id === this.id)?.shortestLeaseMs ?? this.options.leaseMs;
    });
    await this.phases.decide(tx, decideCommands);
  }

  committed(commit: Commit): void {
    this.feed.committed(commit);
    const { observer } = this.options;
    const firstEvent = commit.events[0]?.sequence;
    if (!observer || firstEvent === undefined) return;
    for (const runs of [commit.newRuns, commit.changedRuns]) {
      for (const run of runs) if (isFinal(run.state) && run.sequence >= firstEvent) observer.runFinished(run);
    }
  }

  availabilityChanged(): void {
    this.feed.interrupt(this.commits.failure);
    for (const listener of this.readyListeners) listener(this.ready);
  }

  /** A later call with a shorter grace cuts the first one short. */
  shutdown(graceMs: number): Promise<void> {
    const cancelTimer = this.options.clock.after(graceMs, () => this.endGrace());
    this.stopped ??= this.stop();
    return this.stopped.finally(cancelTimer);
  }

  /** A store that has filled its disk takes no commit until old data is removed. If too little is, the node starts unready. */
  private async firstCommit(retention: Retention): Promise<void> {
    try {
      await this.commits.submit({ decide() {} });
    } catch (error) {
      if (!this.options.store.exclusive || this.commits.failure?.reason !== 'STORE_UNAVAILABLE') throw error;
      await retention.prune();
      await this.commits.submitDespiteFailure({ decide() {} }).catch(() => {});
    }
  }

  private async stop(): Promise<void> {
    const { executions, commits } = this;
    const { clock, runners, store, logger } = this.options;
    this.closed = shuttingDown();
    this.phases.stage = 'stopping';
    executions.drain();
    for (const listener of this.readyListeners) listener(false);
    await new Promise<void>((resolve) => {
      this.endGrace = resolve;
      // A transaction that is under way may still claim runs, and the next one comes after it.
      const claimed = commits.submit({ decide() {} }).catch(() => {});
      void claimed.then(() => executions.untilEmpty()).then(resolve);
    });
    await runners.close();
    await waitAtMost(clock, LAST_COMMIT_MS, executions.untilEmpty());
    if (executions.size > 0) {
      logger.error({ runs: executions.size }, 'outcomes could not be stored, and will be recovered as a crash');
    }
    await this.notifier.stop();
    this.phases.stage = 'leaving';
    await waitAtMost(clock, LAST_COMMIT_MS, commits.submit({ decide() {} }));
    this.ending.abort();
    await Promise.all([commits.close(shuttingDown()), executions.close(), this.following, ...this.background]);
    const hasLeft = !this.feed.head.nodes.some(({ id }) => id === this.id);
    if (hasLeft) await waitAtMost(clock, LAST_COMMIT_MS, store.forgetNode(this.id));
    this.feed.interrupt(shuttingDown());
  }

  /** Makes a transaction only if another node's commit has left this one something to do. */
  private follow(head: Head): void {
    this.feed.advance(head);
    this.following ??= this.readForeignCommits().finally(() => {
      this.following = undefined;
    });
  }

  private async readForeignCommits(): Promise<void> {
    const { commits, feed } = this;
    for (let read = 0; feed.head.commit > Math.max(read, commits.workingSet?.head.commit ?? 0); ) {
      const { head } = feed;
      read = head.commit;
      // A transaction finds out whether the store is away, and says so.
      const states = await this.options.store.tasks().catch(() => undefined);
      if (!states) return commits.wake();
      this.tasks = new Map(states.map((state) => [state.name, state]));
      const concernsThisNode = head.deployedIn !== this.deployment.deployedIn || this.phases.isSignalled(head);
      if (concernsThisNode || this.scheduler.hasWork(this.deployment, states)) commits.wake();
    }
  }
}

function shuttingDown(): ServiceError {
  const message = 'this node is shutting down: try again, here or on another node';
  return new ServiceError('unavailable', 'SHUTTING_DOWN', message);
}
