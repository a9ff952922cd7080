import type { AuditEvent } from '../../model/audit.js';
import type { BatchItem } from '../../model/batch.js';
import { isFinal, type Run } from '../../model/run.js';
import type { Stage, Store } from '../../store/store.js';

const RECORDS_PER_STAGE = 96;

type OpenStage = { [Kind in keyof Stage]: Stage[Kind][number][] };

/** Hands a long turn's records to the store as they are made, so that writing overlaps deciding. */
export class Staging {
  private open = emptyStage();
  private size = 0;

  constructor(private readonly store: Pick<Store, 'stage'>) {}

  event(event: AuditEvent): void {
    this.open.events.push(event);
    this.count();
  }

  run(run: Run, isNew: boolean): void {
    // A waiting run is often claimed later in the same turn, and would be written twice.
    if (run.state !== 'running' && !isFinal(run.state)) return;
    (isNew ? this.open.newRuns : this.open.changedRuns).push(run);
    this.count();
  }

  item(item: BatchItem): void {
    this.open.items.push(item);
    this.count();
  }

  private count(): void {
    if (++this.size < RECORDS_PER_STAGE) return;
    this.store.stage?.(this.open);
    this.open = emptyStage();
    this.size = 0;
  }
}

function emptyStage(): OpenStage {
  return { newRuns: [], changedRuns: [], events: [], items: [] };
}
