import type { Head, NodeLease } from '../model/head.js';
import type { Catalog } from '../runner/contract.js';
import type { EngineOptions } from './options.js';
import type { Executions } from './runs/executions.js';
import { settle } from './runs/settling.js';
import type { Turn } from './turn/turn.js';

const RECOVERIES_PER_TURN = 500;
/** A new node cannot tell an outage that has just ended from a cluster that was down, so it waits only this long. */
const RECONNECT_MS = 1500;

/** This node's lease, and the recovery of nodes that have lost theirs. */
export class Membership {
  /** Set at shutdown: the next turn gives the lease up, if no run depends on it. */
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

  async tend(turn: Turn): Promise<void> {
    if (turn.afterFailure || this.isSignalled(turn.head)) {
      await this.executions.reconcile(turn);
      turn.afterCommit(() => this.committed(turn.head));
    }
    const isFirstTurn = this.announced === undefined;
    this.renew(turn);
    const { store, leaseMs } = this.options;
    // After an outage every lease has lapsed. The others get time to return and store the outcomes that they hold.
    if (turn.afterFailure) this.recoverFrom = turn.now + leaseMs;
    else if (isFirstTurn && turn.base.head.at < turn.now - leaseMs / 2) this.recoverFrom = turn.now + RECONNECT_MS;
    for (const other of turn.head.nodes) {
      if (other.id === this.node) continue;
      const deadAt = store.exclusive ? 0 : Math.max(other.expiresAt, this.recoverFrom);
      if (deadAt > turn.now) turn.continueAt(deadAt);
      else await this.recover(turn, other.id);
    }
  }

  private renew(turn: Turn): void {
    const { store, leaseMs, catalog } = this.options;
    const lease = this.leaseIn(turn.head);
    const others = (): NodeLease[] => turn.head.nodes.filter((node) => node !== lease);
    if (this.leaving && this.executions.size === 0) {
      turn.head.nodes = others();
      turn.mustCommit ||= lease !== undefined;
      return;
    }
    const { plugins } = catalog;
    // The only node that can have the store open cannot be taken over from, so its lease need not be kept fresh.
    const renewAt = (expiresAt: number): number =>
      store.exclusive ? Number.POSITIVE_INFINITY : expiresAt - leaseMs * 0.8;
    if (lease && plugins === this.announced && turn.now < renewAt(lease.expiresAt)) {
      turn.continueAt(renewAt(lease.expiresAt));
      return;
    }
    const expiresAt = turn.now + leaseMs;
    turn.head.nodes = [...others(), { ...lease, id: this.node, expiresAt, tasks: [...plugins.keys()] }];
    turn.mustCommit = true;
    turn.continueAt(renewAt(expiresAt));
    turn.afterCommit(() => {
      this.announced = plugins;
      // The margin is the runner's time to die before another node may start the same runs.
      if (!store.exclusive) this.executions.leaseUntil(turn.beganAt + leaseMs - Math.min(1000, leaseMs / 5));
    });
  }

  private async recover(turn: Turn, node: string): Promise<void> {
    if (turn.full) return;
    const runs = await turn.runs.findSome({ states: ['running'], node }, RECOVERIES_PER_TURN);
    if (runs.length === 0) {
      turn.head.nodes = turn.head.nodes.filter(({ id }) => id !== node);
      turn.mustCommit = true;
      return;
    }
    const error = { name: 'Interrupted', message: `node ${node} died or lost the store while the run was executing` };
    for (const run of runs) settle(turn, run, { kind: 'lost', error });
    turn.continueAt(turn.now);
    turn.afterCommit(() => this.options.logger.warn({ node, runs: runs.length }, "recovered a dead node's runs"));
  }

  private leaseIn(head: Head): NodeLease | undefined {
    return head.nodes.find(({ id }) => id === this.node);
  }
}
