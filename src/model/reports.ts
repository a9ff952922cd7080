import type { LogChunk, Progress } from './run.js';

/** How far a running attempt has got. It is stored outside the sequence of commits, and only that attempt writes it. */
export interface AttemptStatus {
  readonly runId: string;
  readonly attempt: number;
  readonly task: string;
  readonly batchId?: string;
  readonly node: string;
  /** The serial of the node's report that carried it. */
  readonly serial: number;
  readonly progress?: Progress;
  /** These three go on from the run's fields of the same names, which take them over when the attempt ends. */
  readonly progressRevision: number;
  readonly logLines: number;
  readonly logBytes: number;
}

/** What one node's attempts have reported since its last report. */
export interface NodeReport {
  readonly node: string;
  /** Rises with each of the node's reports. */
  readonly serial: number;
  readonly logs: readonly LogChunk[];
  readonly statuses: readonly AttemptStatus[];
}

/** A node's sign of life. It holds no time: other nodes measure on their own clocks how long `beat` stays the same. */
export interface Heartbeat {
  readonly node: string;
  readonly beat: number;
  /** The serial of its last report that can be read whole, or 0. */
  readonly reported: number;
}
