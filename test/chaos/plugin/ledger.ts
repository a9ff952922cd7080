import { appendFileSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

export const LEDGER_VARIABLE = 'CHAOS_LEDGER';

/** What a run is asked to do. */
export type Work = {
  /** Unique where the task has no dedup. */
  id: string;
  key?: string;
  /** The length of each step. */
  ms?: number;
  /** Each is logged and saved. */
  steps?: number;
  /** Attempts up to this number throw. */
  failThrough?: number;
  /** Blocks its thread, so that only a kill can stop it. */
  spin?: boolean;
  /** Goes on to its end when it is cancelled. */
  ignoresSignal?: boolean;
  dryRun?: boolean;
  /** The length of a parent's stored sleep. */
  napMs?: number;
};

/** One line of the ledger. The first of an execution says what it is; the others show that it still runs. */
export interface Entry {
  /** Unique to one call of a task's `run`. */
  execution: string;
  /** On the machine's monotonic clock, taken before the line is written. */
  at: number;
  start?: {
    task: string;
    version: number;
    runId: string;
    attempt: number;
    pid: number;
    input: Work;
    checkpoint?: number;
  };
  /** A checkpoint that the service has confirmed. */
  saved?: number;
  /** A stored wait that has ended. */
  waited?: { name: string; outcome: unknown };
  end?: 'returned' | 'threw';
}

/** One call of a task's `run`, as its own code recorded it. One that was killed or parked has no `end`. */
export type Execution = NonNullable<Entry['start']> &
  Pick<Entry, 'saved' | 'end'> & {
    id: string;
    times: number[];
    waits?: { name: string; outcome: unknown; at: number }[];
  };

/** The write is done when this returns, so it outlives a kill. A small file for each process keeps under size limits. */
export function append(entry: Entry): void {
  appendFileSync(join(process.env[LEDGER_VARIABLE] as string, `${process.pid}.jsonl`), `\n${JSON.stringify(entry)}`);
}

export function readLedger(folder: string): Execution[] {
  const executions = new Map<string, Execution>();
  for (const file of readdirSync(folder)) {
    for (const line of readFileSync(join(folder, file), 'utf8').split('\n')) {
      const entry = parse(line);
      if (!entry) continue;
      if (entry.start) executions.set(entry.execution, { ...entry.start, id: entry.execution, times: [] });
      const execution = executions.get(entry.execution);
      if (!execution) throw new Error(`The ledger has no start for ${line}`);
      execution.times.push(entry.at);
      execution.saved = entry.saved ?? execution.saved;
      if (entry.waited) execution.waits = [...(execution.waits ?? []), { ...entry.waited, at: entry.at }];
      execution.end = entry.end ?? execution.end;
    }
  }
  return [...executions.values()];
}

/** A kill can cut a line short, and its code then did nothing further. */
function parse(line: string): Entry | undefined {
  try {
    return JSON.parse(line);
  } catch {
    return undefined;
  }
}
