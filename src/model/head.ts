import { CHAIN_START, type ChainLink } from './audit.js';

export interface NodeLease {
  readonly id: string;
  readonly expiresAt: number;
  /** The tasks that it has loaded. */
  readonly tasks: readonly string[];
  /** The last commit that asked one of its runs to stop. */
  readonly signalledIn?: number;
}

/** The small record that every commit replaces. To a store it is JSON text and a commit number. */
export interface Head {
  /** Commits so far. */
  readonly commit: number;
  /** The time of the last commit. It never goes back. */
  readonly at: number;
  readonly lastSerial: number;
  readonly lastEvent: ChainLink;
  /** The last event that retention has removed. */
  readonly prunedEvent: ChainLink;
  readonly nodes: readonly NodeLease[];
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
