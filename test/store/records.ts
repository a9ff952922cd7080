import { pino } from 'pino';
import type { AuditEvent } from '../../dist/model/audit.js';
import type { Batch } from '../../dist/model/batch.js';
import { sortable } from '../../dist/model/ids.js';
import type { AttemptStatus } from '../../dist/model/reports.js';
import type { LogChunk, Run } from '../../dist/model/run.js';
import { openStore } from '../../dist/store/open.js';
import type { Commit, PruneRequest, Store } from '../../dist/store/store.js';

export const T0 = Date.UTC(2026, 0, 1);
export const AWKWARD = 'a\0b \u00e9\u4e16\u{1f600} \'"\\ $ref {"__proto__":1,"a.b":2} %_ \n\u2028';

export function open(location: string, logger = pino({ level: 'silent' })): Promise<Store> {
  return openStore(location, { logger });
}

/** The id of something made `n` milliseconds after T0. */
export function id(n: number): string {
  return `${sortable((T0 + n) * 1024)}mmmmm`;
}

export function run(n: number, fields: Partial<Run> = {}): Run {
  const base = { task: 'report', state: 'queued', revision: 1, input: '{}', actor: 'on-call', version: 'v1' } as const;
  return { id: id(n), ...base, priority: 0, createdAt: T0 + n, attempt: 0, rank: sortable(n), ...fields };
}

export function event(sequence: number, fields: Partial<AuditEvent> = {}): AuditEvent {
  const base = { action: 'run.start', outcome: 'ok', actor: 'on-call', node: 'n1', hash: `h${sequence}` } as const;
  return { sequence, at: T0 + sequence, ...base, ...fields };
}

export function batch(n: number, fields: Partial<Batch> = {}): Batch {
  const outcomes = { succeeded: 0, failed: 0, timed_out: 0, cancelled: 0, interrupted: 0 };
  const counts = { total: 0, expanded: 0, running: 0, joining: 0, settled: 0, outcomes };
  const base = { task: 'report', state: 'running', open: false, actor: 'on-call' } as const;
  return { id: id(n), ...base, createdAt: T0 + n, appendedAt: T0 + n, ...counts, ...fields };
}

export function range(count: number, from = 0): number[] {
  return Array.from({ length: count }, (_, n) => from + n);
}

export function log(n: number, start: number, count: number, message = 'line'): LogChunk {
  const lines = range(count).map(() => ({ at: T0, level: 'info' as const, message }));
  return { runId: id(n), start, attempt: 1, afterSequence: 1, lines };
}

export function status(n: number, fields: Partial<AttemptStatus> = {}): AttemptStatus {
  const counts = { progressRevision: 0, logLines: 0, logBytes: 0 };
  return { runId: id(n), attempt: 1, task: 'report', node: 'n1', serial: 1, ...counts, ...fields };
}

/** Opens a transaction, and makes the commit that would follow it. */
export async function decide(store: Store, records: Partial<Commit> = {}): Promise<Commit> {
  const { head, now } = await store.begin();
  const none = { newRuns: [], changedRuns: [], events: [], logs: [], tasks: [], batches: [], chunks: [], items: [] };
  return { ...none, idempotencyRecords: [], head: { ...head, commit: head.commit + 1, at: now }, ...records };
}

export async function write(store: Store, records: Partial<Commit> = {}): Promise<Commit> {
  const commit = await decide(store, records);
  if (!(await store.commit(commit))) throw new Error(`Commit ${commit.head.commit} lost its number`);
  return commit;
}

/** Resolves to the number of steps that it took. */
export async function pruneAll(store: Store, kind: PruneRequest['kind'], before: number) {
  let steps = 1;
  while (await store.prune({ kind, before })) if (++steps > 100) throw new Error('Pruning does not end');
  return steps;
}
