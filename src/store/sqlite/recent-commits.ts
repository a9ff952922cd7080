import type { AuditEvent } from '../../model/audit.js';
import type { InputChunk } from '../../model/batch.js';
import type { AttemptStatus } from '../../model/reports.js';
import type { LogChunk } from '../../model/run.js';
import type { SavedState } from '../../model/saved-state.js';
import type { Memtable } from './memtable.js';

type Keyed = 'runs' | 'tasks' | 'batches' | 'items' | 'idempotencyRecords' | 'metadata';
export type RecordOf<Kind extends Keyed> = Memtable[Kind] extends Map<string, infer Value> ? Value : never;

/**
 * The memtables as a read found them when it began. It keeps them while it waits for the tables, because the tables
 * may answer from a moment before the flush that retires one.
 */
export class RecentCommits {
  /** @param memtables Oldest first. */
  constructor(private readonly memtables: readonly Memtable[]) {}

  has(kind: Keyed, key: string): boolean {
    return this.memtables.some((memtable) => memtable[kind].has(key));
  }

  get<Kind extends Keyed>(kind: Kind, key: string): RecordOf<Kind> | undefined {
    return this.memtables.findLast((memtable) => memtable[kind].has(key))?.[kind].get(key) as
      | RecordOf<Kind>
      | undefined;
  }

  /** The records whose latest version matches, in no set order. */
  filter<Kind extends Keyed>(kind: Kind, matches: (record: RecordOf<Kind>) => boolean): RecordOf<Kind>[] {
    const found: RecordOf<Kind>[] = [];
    this.memtables.forEach((memtable, index) => {
      const later = this.memtables.slice(index + 1);
      (memtable[kind] as Map<string, RecordOf<Kind>>).forEach((record, key) => {
        if (matches(record) && !later.some((other) => other[kind].has(key))) found.push(record);
      });
    });
    return found;
  }

  /** The serials of the runs whose rows are outdated. */
  replacedRuns(): number[] {
    return ([] as number[]).concat(...this.memtables.map(({ replacedRuns }) => replacedRuns));
  }

  /** Whether the events after a sequence are all here. */
  holdsEventsAfter(sequence: number): boolean {
    return this.memtables.some(({ events: [first] }) => first !== undefined && first.sequence <= sequence + 1);
  }

  eventsAfter(sequence: number): AuditEvent[] {
    const tails = this.memtables.map(({ events }) =>
      events.slice(events.findLastIndex((event) => event.sequence <= sequence) + 1),
    );
    return ([] as AuditEvent[]).concat(...tails);
  }

  logs(runId: string, from: number): LogChunk[] {
    const isWanted = (log: LogChunk): boolean =>
      log.runId === runId && (log.start >= from || log.start + log.lines.length > from);
    return this.memtables.flatMap(({ logs }) => logs.filter(isWanted));
  }

  chunk(batchId: string, index: number): InputChunk | undefined {
    return this.memtables
      .flatMap(({ chunks }) => chunks)
      .findLast((chunk) => chunk.batchId === batchId && chunk.start <= index && index < chunk.start + chunk.count);
  }

  hasEnded({ runId, attempt }: AttemptStatus): boolean {
    return this.memtables.some(({ endedAttempts }) => attempt <= (endedAttempts.get(runId) ?? -1));
  }

  /** Applies their changes to a state that was read from a step on. It does no harm if that state has some of them already. */
  applySaves(key: string, fromStep: number, stored: SavedState): SavedState {
    let { checkpoint } = stored;
    let steps = [...stored.steps];
    for (const change of this.memtables.flatMap(({ savedChanges }) => savedChanges)) {
      if (change === key) [checkpoint, steps] = [undefined, []];
      if (typeof change === 'string' || change.key !== key) continue;
      if (change.checkpoint !== undefined) checkpoint = change.checkpoint ?? undefined;
      const first = Math.min(change.firstStep - fromStep, steps.length);
      for (const [index, step] of change.steps.entries()) if (first + index >= 0) steps[first + index] = step;
    }
    return checkpoint === undefined || fromStep > 0 ? { steps } : { checkpoint, steps };
  }
}
