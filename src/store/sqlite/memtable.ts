import type { AuditEvent } from '../../model/audit.js';
import type { Batch, BatchItem, InputChunk } from '../../model/batch.js';
import type { Head } from '../../model/head.js';
import type { IdempotencyRecord } from '../../model/idempotency-record.js';
import { serialOf } from '../../model/ids.js';
import type { LogChunk, Run } from '../../model/run.js';
import type { SavedWrite } from '../../model/saved-state.js';
import type { TaskState } from '../../model/task.js';
import type { Commit, MetadataWrite } from '../store.js';
import type { JournalEntry } from './journal-entry.js';
import { largePayloads, type PayloadField } from './payloads.js';

/** A change to saved state: a write, or the key of a state that is removed. */
export type SavedChange = SavedWrite | string;

/** Consecutive commits that the tables may not hold yet, with only the latest record of each key. */
export class Memtable {
  /** Absent while it is empty. */
  head: Head | undefined;
  /** The space that its commits take in the journal. */
  bytes = 0;
  /** The characters of large payloads that it holds and the journal does not. */
  extraWeight = 0;
  readonly runs = new Map<string, Run>();
  /** The serials of its runs that were stored before it, and so have an outdated row. */
  readonly replacedRuns: number[] = [];
  /** The large payloads that its commits brought, by run. */
  readonly newPayloads = new Map<string, Set<PayloadField>>();
  readonly events: AuditEvent[] = [];
  readonly tasks = new Map<string, TaskState>();
  readonly batches = new Map<string, Batch>();
  readonly items = new Map<string, BatchItem>();
  readonly idempotencyRecords = new Map<string, IdempotencyRecord>();
  readonly chunks: InputChunk[] = [];
  readonly logs: LogChunk[] = [];
  readonly savedChanges: SavedChange[] = [];
  /** The highest attempt that has ended, by run. */
  readonly endedAttempts = new Map<string, number>();
  readonly metadata = new Map<string, MetadataWrite>();

  /** `entry` is the same commit as the journal holds it, in `bytes`. */
  add(commit: Commit, entry: JournalEntry, bytes: number): void {
    this.head = commit.head;
    this.bytes += bytes;
    for (const run of commit.newRuns) this.#addRun(run);
    commit.changedRuns.forEach((run, index) => {
      if (!this.runs.has(run.id)) this.replacedRuns.push(serialOf(run.id));
      this.#addRun(run, entry.changedRuns[index]?.apart);
    });
    for (const event of commit.events) this.events.push(event);
    for (const task of commit.tasks) this.tasks.set(task.name, task);
    for (const batch of commit.batches) this.batches.set(batch.id, batch);
    for (const item of commit.items) this.items.set(itemKey(item), item);
    for (const record of commit.idempotencyRecords) this.idempotencyRecords.set(record.key, record);
    for (const chunk of commit.chunks) this.chunks.push(chunk);
    for (const log of commit.logs) this.logs.push(log);
    for (const write of commit.saves ?? []) this.savedChanges.push(write);
    for (const key of commit.droppedSaves ?? []) this.savedChanges.push(key);
    for (const { runId, attempt } of commit.endedAttempts ?? []) {
      this.endedAttempts.set(runId, Math.max(attempt, this.endedAttempts.get(runId) ?? attempt));
    }
    for (const write of commit.metadata ?? []) this.metadata.set(write.key, write);
  }

  #addRun(run: Run, storedPayloads?: readonly PayloadField[]): void {
    for (const field of largePayloads(run)) {
      if (!storedPayloads?.includes(field))
        this.newPayloads.set(run.id, new Set(this.newPayloads.get(run.id)).add(field));
      else if (!this.runs.has(run.id)) this.extraWeight += run[field]?.length ?? 0;
    }
    this.runs.set(run.id, run);
  }
}

export function itemKey({ batchId, index }: BatchItem): string {
  return batchId + index;
}
