import type { Head, NodeLease } from '../model/head.js';
import type { Catalog } from '../runner/contract.js';
import type { EngineOptions } from './options.js';
import type { Executions } from './runs/executions.js';
import { settle } from './runs/settling.js';
import type { Transaction } from './transaction/transaction.js';

const RECOVERIES_PER_COMMIT = 500;
/** A new node cannot tell an outage that has just ended from a cluster that was down, so it waits only this long. */
const RECONNECT_MS = 1500;

/** This node's lease, and the recovery of nodes that have lost theirs. */
export class Membership {
  /** Set at shutdown: the next transaction gives the lease up, if no run depends on it. */
  leaving = false;
  private announced: Catalog['plugins'] | undefined;
  private signalledIn: number | undefined;
  private recoverFrom = 0;

  constructor(
    private readonly options: EngineOptions,
    private readonly node: string,
    private readonly executions: Executions,
  ) {}

  /** Whether another node has asked one of this node's runs to stop. */
  isSignalled(head: Head): boolean {
    return this.leaseIn(head)?.signalledIn !== this.signalledIn;
  }

  /** Notes the signals of this node's own commit, which it delivers directly. */
  committed(head: Head): void {
    this.signalledIn = this.leaseIn(head)?.signalledIn;
  }

  async tend(tx: Transaction): Promise<void> {
    if (tx.afterFailure || this.isSignalled(tx.head)) {
      await this.executions.reconcile(tx);
      tx.afterCommit(() => this.committed(tx.head));
    }
    const isFirstTurn = this.announced === undefined;
    this.renew(tx);
    const { store, leaseMs } = this.options;
    // After an outage every lease has lapsed. The others get time to return and store the outcomes that they hold.
    if (tx.afterFailure) this.recoverFrom = tx.now + leaseMs;
    else if (isFirstTurn && tx.base.head.at < tx.now - leaseMs / 2) this.recoverFrom = tx.now + RECONNECT_MS;
    for (const other of tx.head.nodes) {
      if (other.id === this.node) continue;
      const deadAt = store.exclusive ? 0 : Math.max(other.expiresAt, this.recoverFrom);
      if (deadAt > tx.now) tx.continueAt(deadAt);
      else await this.recover(tx, other.id);
    }
  }

  private renew(tx: Transaction): void {
    const { store, leaseMs, catalog } = this.options;
    const lease = this.leaseIn(tx.head);
    const others = (): NodeLease[] => tx.head.nodes.filter((node) => node !== lease);
    if (this.leaving && this.executions.size === 0) {
      tx.head.nodes = others();
      tx.mustCommit ||= lease !== undefined;
      return;
    }
    const { plugins } = catalog;
    // The only node that can have the store open cannot be taken over from, so its lease need not be kept fresh.
    const renewAt = (expiresAt: number): number =>
      store.exclusive ? Number.POSITIVE_INFINITY : expiresAt - leaseMs * 0.8;
    if (lease && plugins === this.announced && tx.now < renewAt(lease.expiresAt)) {
      tx.continueAt(renewAt(lease.expiresAt));
      return;
    }
    const expiresAt = tx.now + leaseMs;
    tx.head.nodes = [...others(), { ...lease, id: this.node, expiresAt, tasks: [...plugins.keys()] }];
    tx.mustCommit = true;
    tx.continueAt(renewAt(expiresAt));
    tx.afterCommit(() => {
      this.announced = plugins;
      // The margin is the runner's time to die before another node may start the same runs.
      if (!store.exclusive) this.executions.leaseUntil(tx.beganAt + leaseMs - Math.min(1000, leaseMs / 5));
    });
  }

  private async recover(tx: Transaction, node: string): Promise<void> {
    if (tx.isFull) return;
    const runs = await tx.runs.findSome({ states: ['running'], node }, RECOVERIES_PER_COMMIT);
    if (runs.length === 0) {
      tx.head.nodes = tx.head.nodes.filter(({ id }) => id !== node);
      tx.mustCommit = true;
      return;
    }
    const error = { name: 'Interrupted', message: `node ${node} died or lost the store while the run was executing` };
    for (const run of runs) settle(tx, run, { kind: 'lost', error });
    tx.continueAtOnce();
    tx.afterCommit(() => this.options.logger.warn({ node, runs: runs.length }, "recovered a dead node's runs"));
  }

  private leaseIn(head: Head): NodeLease | undefined {
    return head.nodes.find(({ id }) => id === this.node);
  }
}
