import { availableParallelism } from 'node:os';
import type { AuditEvent, Batch, Run, RunState, Task } from '../../src/client/index.js';
import type { Execution, Work } from './plugin/ledger.js';

const DEFAULT_THREADS = Math.max(16, availableParallelism());

/** A run as one answer or message showed it. */
export interface Sighting {
  runId: string;
  state: RunState;
  attempt: number;
  stop?: string;
  hasProgress?: boolean;
  result?: unknown;
  /** When it arrived, on the ledger's clock. */
  at: number;
}

/** An acknowledged StartTask. */
export interface Start {
  requestId: string;
  task: string;
  input: Work;
  /** When the request was first sent. */
  sentAt: number;
  run: Sighting;
}

/** A request to change a run, a task or a batch. It is noted before it is sent, since it may land unanswered. */
export interface Change {
  action: string;
  target: string;
  /** Unique, so that its audit event can be found. */
  reason: string;
  acknowledged: boolean;
}

/** All that one watcher received, over any number of connections. */
export interface Watch {
  target: { task?: string; runId?: string };
  runs: Sighting[];
  logs: { attempt: number; message: string }[];
}

export interface SentBatch {
  requestId: string;
  /** From each acknowledgement of its start. */
  ids: string[];
  /** Those that were acknowledged. */
  inputs: Work[];
  order: 'input' | 'completion';
  results: { index: number; input: unknown; run: Sighting }[];
}

/** A signal that the trial sent to a node or a runner. */
export interface SentSignal {
  pid: number;
  signal: NodeJS.Signals;
}

/** Everything that a trial leaves for the checker, as plain data. */
export interface Evidence {
  /** How many threads each node has. */
  threads: number;
  /** `harmed` has the ids of the nodes whose runs a fault may cost. */
  faults: { name: string; from: number; to: number; harmed: string[] }[];
  /** While a node certainly had a version of `refund` that needs approval. */
  approvalPeriods: { node: string; from: number; to: number }[];
  /** What the plugins recorded. */
  executions: Execution[];
  /** When each process was woken, of those that were frozen along with their node, on MongoDB. */
  thaws: { pid: number; at: number }[];
  signals: SentSignal[];
  /** The lines of each node's log, by its name. */
  logs: Record<string, string[]>;

  starts: Start[];
  /** The acknowledged answers to the parents' questions. */
  answers: { runId: string; answer: string }[];
  changes: Change[];
  sentBatches: SentBatch[];
  watches: Watch[];
  /** The trail's last event when the watches of tasks, and of everything, began. */
  watchedAfter: number;
  /** Every state of a batch that a watcher received. */
  watchedBatches: Pick<Batch, 'id' | 'counts'>[];
  /** The trail's newest event, read now and then during the faults. */
  heads: (Pick<AuditEvent, 'sequence' | 'hash'> & { at: number })[];
  /** For each retry that was seen to be due and waiting for a thread, the trail's newest event just before. */
  dueRetries: { runId: string; sequence: number }[];

  /** What the service held at the end. `tasks` has each node's answer. */
  runs: Run[];
  batches: Batch[];
  events: AuditEvent[];
  tasks: Task[];
  /** What `taskwarden audit verify --json` printed. */
  verification: { intact?: boolean; events?: number };

  /** What no fault explains: an error that callers should never get, a node that ended by itself, a stall. */
  incidents: string[];
  leftovers: string[];
}

export function noEvidence(): Evidence {
  return {
    threads: DEFAULT_THREADS,
    faults: [],
    approvalPeriods: [],
    executions: [],
    thaws: [],
    signals: [],
    logs: {},
    starts: [],
    answers: [],
    changes: [],
    sentBatches: [],
    watches: [],
    watchedAfter: 0,
    watchedBatches: [],
    heads: [],
    dueRetries: [],
    runs: [],
    batches: [],
    events: [],
    tasks: [],
    verification: {},
    incidents: [],
    leftovers: [],
  };
}

export function sightingOf({ id, state, attempt, stopRequested, progress, result }: Run, at: number): Sighting {
  return { runId: id, state, attempt, stop: stopRequested?.kind, hasProgress: progress && true, result, at };
}
