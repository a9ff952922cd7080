import type { AuditEvent } from '../../model/audit.js';
import { invalidField } from '../../model/errors.js';
import { isFinal, type Run, type RunState, runWeight } from '../../model/run.js';
import { copyRun } from '../../model/run-copy.js';
import { PAGE_WEIGHT, type StoreReader } from '../../store/store.js';
import type { WatchUpdate } from '../contract.js';

export function runUpdate(run: Run, cursor: string, changedAt?: number): WatchUpdate {
  return { kind: 'run', run, changedAt, taskName: run.task, cursor };
}

/** A run as it stood just after one of its events, worked out from its present record. */
export function runAt(run: Run, event: AuditEvent): Run {
  if (event.sequence === run.sequence) return run;
  const state = event.state as RunState;
  const attempt = event.attempt ?? 0;
  const kind = event.action === 'run.cancel' ? 'cancel' : event.action === 'run.pause' ? 'pause' : undefined;
  // A prefetched run stays queued until its node says whether it had started.
  const isStopping = kind !== undefined && (state === 'running' || state === 'queued');
  const ended = run.attempts?.find(({ number }) => number === attempt);
  return copyRun(run, {
    state,
    attempt,
    sequence: event.sequence,
    version: event.version ?? run.version,
    attempts: run.attempts?.filter(({ number }) => number < attempt || (number === attempt && state !== 'running')),
    stop: isStopping ? { kind, actor: event.actor, reason: event.reason, at: event.at } : undefined,
    approvedBy: state === 'awaiting_approval' ? undefined : run.approvedBy,
    node: attempt === 0 ? undefined : (ended?.node ?? run.node),
    startedAt: attempt === 0 ? undefined : run.startedAt,
    // Only the latest progress is stored. It belongs to a past state only where nothing has run since.
    progress: attempt === run.attempt && attempt > 0 && event.action !== 'run.claim' ? run.progress : undefined,
    result: undefined,
    error: undefined,
    finishedAt: undefined,
    dueAt: undefined,
    waits: undefined,
    retriedAs: undefined,
  });
}

export function endsRun(event: AuditEvent): boolean {
  return event.state !== undefined && isFinal(event.state);
}

/**
 * Loads the runs of as many entries as fit in a page, and drops the other entries. Sizes are known only after reading,
 * so it reads a few first, and more at a time while they are small.
 */
export async function loadRunsOf<T>(
  store: Pick<StoreReader, 'runs'>,
  entries: readonly T[],
  idOf: (entry: T) => string | undefined,
): Promise<{ entries: readonly T[]; runs: ReadonlyMap<string, Run> }> {
  const runs = new Map<string, Run>();
  let count = 0;
  let weight = 0;
  for (let step = 8; count < entries.length && weight < PAGE_WEIGHT; step = weight < count * 4096 ? 64 : 8) {
    const ids = new Set(entries.slice(count, count + step).map(idOf));
    const missing = [...ids].filter((id): id is string => id !== undefined && !runs.has(id));
    for (const run of missing.length > 0 ? await store.runs(missing) : []) {
      runs.set(run.id, run);
      weight += runWeight(run);
    }
    count += step;
  }
  return { entries: entries.slice(0, count), runs };
}

/** A cursor is a letter for the kind of stream, and whole numbers. */
export function formatCursor(kind: string, ...numbers: number[]): string {
  return kind + numbers.join('-');
}

export function parseCursor(kind: string, cursor: string, count: number): number[] {
  const parts = cursor.slice(kind.length).split('-');
  if (!cursor.startsWith(kind) || parts.length !== count || !parts.every((part) => /^\d{1,15}$/.test(part))) {
    throw invalidField(
      'cursor',
      'is not one that this kind of stream gave out: send it unchanged, with the same request',
    );
  }
  return parts.map(Number);
}
