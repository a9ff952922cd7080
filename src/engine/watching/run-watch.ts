import type { AuditEvent } from '../../model/audit.js';
import type { Head } from '../../model/head.js';
import { isFinal, type LogChunk, type Run } from '../../model/run.js';
import type { Page, StoreReader } from '../../store/store.js';
import type { WatchUpdate } from '../contract.js';
import { getRun } from '../reading/listings.js';
import { withProgress } from '../reading/progress.js';
import type { Step } from './feed.js';
import { endsRun, formatCursor, parseCursor, runAt, runUpdate } from './history.js';

const NONE = { entries: [], more: false };

/** What a run's watcher has received: events up to `sequence`, log lines below `line`, and that revision of progress. */
export interface RunPosition {
  readonly sequence: number;
  readonly line: number;
  readonly progressRevision: number;
}

export function runPosition(cursor: string | undefined): RunPosition {
  const [sequence = 0, line = 0, progressRevision = 0] = cursor ? parseCursor('r', cursor, 3) : [];
  return { sequence, line, progressRevision };
}

export function runCursor({ sequence, line, progressRevision }: RunPosition): string {
  return formatCursor('r', sequence, line, progressRevision);
}

/** The next state changes and log lines of a run, in the order in which they were stored. */
export async function readRun(
  store: StoreReader,
  head: Head,
  id: string,
  from: RunPosition,
  explain: (run: Run) => Run,
): Promise<Step<WatchUpdate, RunPosition>> {
  const stored = await getRun(store, id);
  if (isFinal(stored.state) && from.sequence >= stored.sequence) return { items: [], next: from, status: 'end' };
  const at = { ...from, line: pastGaps(stored, from.line) };
  const [events, logs, [run = stored]] = await Promise.all([
    stored.sequence > from.sequence ? eventsOf(store, head, stored, from.sequence) : NONE,
    stored.state === 'running' || (stored.logLines ?? 0) > at.line ? store.logs(id, at.line, 4) : NONE,
    withProgress(store, [stored]),
  ]);
  const items: WatchUpdate[] = [];
  const sendRun = (shown: Run, changedAt?: number): void => {
    if (shown.progress) at.progressRevision = run.progressRevision ?? 0;
    items.push(runUpdate(shown === run ? explain(run) : shown, runCursor(at), changedAt));
  };
  const chunks: LogChunk[] = logs.entries.filter(({ start }) => pastGaps(run, start) === start);
  /** Sends the lines written up to an event. False if some of them may not have been read yet. */
  const sendLines = (throughSequence: number): boolean => {
    // A chunk that does not follow on is part of a write that is still under way.
    while (chunks[0] && chunks[0].afterSequence <= throughSequence && chunks[0].start <= at.line) {
      const { lines, start, attempt } = chunks.shift() as LogChunk;
      for (const line of lines.slice(at.line - start)) {
        at.line = pastGaps(run, at.line + 1);
        items.push({ kind: 'log', runId: id, attempt, line, taskName: run.task, cursor: runCursor(at) });
      }
    }
    return chunks.length > 0 || !logs.more;
  };

  for (const event of events.entries) {
    if (!sendLines(event.sequence - 1)) return { items, next: at, status: 'more' };
    at.sequence = event.sequence;
    if (event.state === undefined) continue;
    sendRun(runAt(run, event), event.at);
    if (endsRun(event)) return { items, next: at, status: 'end' };
  }
  // Lines may follow an event that is newer than the record which was read. They wait for the read that has it.
  if (events.more || !sendLines(Math.min(at.sequence, head.lastEvent.sequence)))
    return { items, next: at, status: 'more' };
  if (run.sequence <= at.sequence && (run.progressRevision ?? 0) > at.progressRevision) sendRun(run);
  return { items, next: at, status: 'idle' };
}

/** The first position of the log at or after this one. */
function pastGaps({ logGaps }: Run, line: number): number {
  return logGaps?.reduce((at, [from, to]) => (from <= at && at < to ? to : at), line) ?? line;
}

async function eventsOf(store: StoreReader, head: Head, run: Run, after: number): Promise<Page<AuditEvent>> {
  if (run.sequence > head.prunedEvent.sequence) {
    return store.events({ runId: run.id, after, before: head.lastEvent.sequence + 1, limit: 200 });
  }
  // Its history has passed the trail's retention period, which leaves its present state.
  return { entries: [{ sequence: run.sequence, state: run.state } as AuditEvent], more: false };
}
