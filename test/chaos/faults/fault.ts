import type { Cluster, StoreKind } from '../cluster.js';
import type { Evidence } from '../evidence.js';
import type { Member } from '../member.js';
import type { Random } from '../random.js';

export interface FaultContext {
  readonly cluster: Cluster;
  /** A node that no fault of the `process` group occupies. */
  readonly member: Member;
  readonly random: Random;
  readonly evidence: Evidence;
}

export interface Fault {
  readonly name: string;
  /** Faults of different groups overlap. Within a group they take turns, but for two `process` faults on two nodes. */
  readonly group: 'process' | 'store' | 'node-clock' | 'plugins';
  /** The store that it needs, if it does not apply to both. */
  readonly store?: StoreKind;
  /** Whose runs it may cost. Every other node is healthy, and must keep its runs. */
  readonly harms: 'its node' | 'every node' | 'every node on a short lease' | 'no node';
  /** How often it comes in each round of all kinds; once by default. */
  readonly weight?: number;
  /** Does its harm and undoes it. Resolves to false if it found nothing to harm. */
  inject(context: FaultContext): Promise<unknown>;
}

/** Half of the time this is well within the lease, and otherwise past it. A node on SQLite has no lease. */
export function outageMs({ cluster, random }: FaultContext): number {
  if (!cluster.mongo) return random.between(500, 1500);
  return random.chance(0.5) ? pastLeaseMs({ cluster, random }) : random.between(100, cluster.leaseMs / 3);
}

export function pastLeaseMs({ cluster, random }: Pick<FaultContext, 'cluster' | 'random'>): number {
  return cluster.leaseMs + random.between(300, 2000);
}
