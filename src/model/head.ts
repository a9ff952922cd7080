import { CHAIN_START, type ChainLink } from './audit.js';

/** A node that has joined the store, and has neither left nor been recovered. */
export interface Member {
  readonly id: string;
  /** How long it may be silent before it counts as dead. Members from format 1 have none. */
  readonly leaseMs?: number;
  /** The shortest lease of any task that it has had, if that is shorter. */
  readonly shortestLeaseMs?: number;
  /** Set once it counts as dead, while runs with a longer lease of their own may still be executing there. */
  readonly lapsed?: boolean;
  /** The last commit that asked one of its runs to stop, or took one away. */
  readonly signalledIn?: number;
}

/** The small record that every commit replaces. To a store it is JSON text and a commit number. */
export interface Head {
  /** Commits so far. */
  readonly commit: number;
  /** The time of the last commit. It never goes back. */
  readonly at: number;
  /**
   * Steady time is the store's clock plus this offset, which changes whenever that clock is seen to step. Delays are
   * kept in steady time, so that they last as long as they were meant to.
   */
  readonly clockOffset?: number;
  /** The steady time of the last commit. */
  readonly steadyAt?: number;
  /** The steady time at which the store's clock was last seen to step. */
  readonly clockSteppedAt?: number;
  readonly lastSerial: number;
  readonly lastEvent: ChainLink;
  /** The last event that retention has removed. */
  readonly prunedEvent: ChainLink;
  readonly nodes: readonly Member[];
  /** The last commit that changed which versions of which tasks are live. */
  readonly deployedIn?: number;
  /** Names the key of the audit chain, without giving it away. Format 1 has none. */
  readonly auditKeyId?: string;
  /** The last commit that changed the keyring of the secrets. Absent while they are stored in the clear. */
  readonly keyringIn?: number;
  /** No run's `dueAt` is earlier. Absent when no run has one. */
  readonly nextDueAt?: number;
}

export const EMPTY_HEAD: Head = {
  commit: 0,
  at: 0,
  lastSerial: 0,
  lastEvent: CHAIN_START,
  prunedEvent: CHAIN_START,
  nodes: [],
};
