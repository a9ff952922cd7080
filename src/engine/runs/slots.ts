/**
 * Counts the slots of a task that has a `concurrencyKey`. The runs that nodes have are few, and the task's record counts
 * them by key. But any number of runs can keep a slot while they wait, so each key's count of those is a record of its own.
 */
import { takenSlots } from '../../model/task.js';
import type { TaskSpec } from '../../model/task-spec.js';
import { parkedSlotsKey } from '../transaction/tallies.js';
import type { Transaction } from '../transaction/transaction.js';

export async function loadSlots(tx: Transaction, task: string, keys: readonly (string | undefined)[]): Promise<void> {
  if (!tx.base.tasks.get(task)?.parkedWithKey) return;
  const known = new Set(keys.filter((key) => key !== undefined));
  await tx.loadMetadata(Array.from(known, (key) => parkedSlotsKey(task, key)));
}

/** The key must be loaded. */
export function slotsTakenBy(tx: Transaction, task: string, key: string): number {
  const { runningByKey, parkedWithKey } = tx.task(task);
  const storeKey = parkedSlotsKey(task, key);
  const parked = parkedWithKey ? Number(tx.loadedMetadata(storeKey) ?? 0) + (tx.parkedSlots.get(storeKey) ?? 0) : 0;
  return (runningByKey[key] ?? 0) + parked;
}

/** Writes what the transaction has changed of those counts. No run may be written afterwards. */
export async function storeParkedSlots(tx: Transaction): Promise<void> {
  const changes = [...tx.parkedSlots].filter(([, change]) => change !== 0);
  await tx.loadMetadata(changes.map(([key]) => key));
  for (const [key, change] of changes) {
    const count = Number(tx.loadedMetadata(key) ?? 0) + change;
    tx.writeMetadata(key, count > 0 ? String(count) : undefined);
  }
}

/** Gives out a task's slots without taking any. A run from a version with no `concurrencyKey` counts against every key. */
export class SlotCounter {
  private all: number;
  private keyless: number;
  private readonly given = new Map<string, number>();

  constructor(
    private readonly tx: Transaction,
    private readonly policy: TaskSpec,
  ) {
    const task = tx.task(policy.name);
    this.all = takenSlots(task);
    this.keyless = Object.values(task.runningByKey).reduce(
      (left, count) => left - count,
      this.all - (task.parkedWithKey ?? 0),
    );
  }

  roomFor(key: string | undefined): 'yes' | 'no' | 'key is busy' {
    const { name, concurrency, concurrencyKey } = this.policy;
    if (key === undefined || concurrencyKey === undefined) return this.all < concurrency ? 'yes' : 'no';
    const taken = slotsTakenBy(this.tx, name, key) + (this.given.get(key) ?? 0);
    if (taken >= concurrency) return 'key is busy';
    return taken + this.keyless < concurrency ? 'yes' : 'no';
  }

  take(key: string | undefined): void {
    this.all++;
    if (key === undefined) this.keyless++;
    else this.given.set(key, (this.given.get(key) ?? 0) + 1);
  }
}
