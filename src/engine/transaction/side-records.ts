import type { BatchItem, InputChunk } from '../../model/batch.js';
import type { IdempotencyRecord } from '../../model/idempotency-record.js';
import type { LogChunk } from '../../model/run.js';
import type { SavedChanges, SavedWrite } from '../../model/saved-state.js';
import type { EndedAttempt, MetadataWrite } from '../../store/store.js';

/** What a transaction writes besides runs, tasks, batches and audit events. */
export class SideRecords {
  readonly logs: LogChunk[] = [];
  readonly chunks: InputChunk[] = [];
  /** By batch id and index. */
  readonly items = new Map<string, BatchItem>();
  readonly saves = new Map<string, SavedWrite>();
  readonly droppedSaves: string[] = [];
  readonly endedAttempts: EndedAttempt[] = [];
  readonly metadata = new Map<string, MetadataWrite>();
  readonly idempotencyRecords = new Map<string, IdempotencyRecord>();
  /** By how much each count under a `parkedSlotsKey` has changed. */
  readonly parkedSlots = new Map<string, number>();
  /** Roughly the characters that the transaction has written. */
  weight = 0;

  writeItem(item: BatchItem): void {
    this.items.set(item.batchId + item.index, item);
  }

  /** With no value, the key is removed. */
  writeMetadata(key: string, value: string | undefined, expiresAt?: number): void {
    this.metadata.set(key, { key, value, expiresAt });
  }

  /** Adds to a run's saved state, of which `firstStep` steps are stored or written so far. */
  save(key: string, firstStep: number, { checkpoint, steps }: SavedChanges): void {
    const earlier = this.saves.get(key);
    this.weight += steps.reduce((weight, step) => weight + step.length, checkpoint?.length ?? 0);
    this.saves.set(key, {
      key,
      firstStep: earlier?.firstStep ?? firstStep,
      steps: earlier ? earlier.steps.concat(steps) : steps,
      checkpoint: checkpoint === undefined ? earlier?.checkpoint : checkpoint,
    });
  }
}
