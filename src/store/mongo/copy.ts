import type { Collection } from 'mongodb';
import type { Head } from '../../model/head.js';
import type { Commit } from '../store.js';
import { insert, insertOrReplace, replace } from './bulk-writes.js';
import {
  batchDocument,
  eventDocument,
  itemDocument,
  logDocument,
  partId,
  partsOf,
  runDocument,
  taskDocument,
} from './documents.js';
import { removeStatuses } from './node-reports.js';
import type { SlimRun, SlimRuns } from './payloads.js';
import { savedDocuments } from './saved-states.js';
import type { CollectionName, Collections, Stored } from './schema.js';
import { checkStorable } from './storable.js';

/** A commit's records as the journal holds them. */
export type JournalEntry = Omit<Commit, 'head' | 'newRuns' | 'changedRuns'> & SlimRuns;

type Put = (collection: Collection<Stored>, documents: Stored[]) => Promise<unknown>;

/** The writes that bring the collections up to a commit. Any node may make them, any number of times, however late. */
export class Copy {
  readonly #newRuns: Stored[];
  readonly #changedRuns: Stored[];
  readonly #payloads: Stored[];
  readonly #others: [CollectionName, Put, Stored[]][];

  constructor(
    private readonly entry: JournalEntry,
    private readonly head: Head,
  ) {
    const number = head.commit;
    const keyed = (_id: string, record: object): Stored => ({ _id, ...record, _commit: number });
    const tombstone = (_id: string): Stored => keyed(_id, { _prunedAt: new Date(head.at) });
    const { saves = [], droppedSaves = [], metadata = [] } = entry;
    const dropped = new Set(droppedSaves);
    const saved = saves.flatMap((save) => (dropped.has(save.key) ? [] : savedDocuments(save, number)));
    const texts = metadata.map(({ key, value, expiresAt }) =>
      value === undefined ? tombstone(key) : keyed(key, { value, expiresAt }),
    );

    this.#newRuns = entry.newRuns.map((run) => runDocument(run, number));
    this.#changedRuns = entry.changedRuns.map((run) => runDocument(run, number));
    this.#payloads = entry.payloads.map(({ id, text }) => keyed(id, { text }));
    this.#others = [
      ['audit_events', insert, entry.events.map(eventDocument)],
      ['logs', insert, entry.logs.map(logDocument)],
      ['tasks', replace, entry.tasks.map((task) => taskDocument(task, number))],
      ['batches', replace, entry.batches.map((batch) => batchDocument(batch, number))],
      ['batch_inputs', insertOrReplace, entry.chunks.map((chunk) => keyed(partId(chunk.batchId, chunk.start), chunk))],
      ['batch_items', insertOrReplace, entry.items.map((item) => itemDocument(item, number))],
      ['receipts', insertOrReplace, entry.idempotencyRecords.map((record) => keyed(record.key, record))],
      ['saved_states', replace, [...saved, ...[...dropped].map(tombstone)]],
      ['store_metadata', replace, texts],
    ];
  }

  /** Throws BAD_RECORD if MongoDB would refuse any of it. */
  static checked(entry: JournalEntry, head: Head): Copy {
    const copy = new Copy(entry, head);
    checkStorable('runs', copy.#newRuns);
    checkStorable('runs', copy.#changedRuns);
    checkStorable('run_payloads', copy.#payloads);
    for (const [name, , documents] of copy.#others) checkStorable(name, documents);
    return copy;
  }

  async write(collections: Collections): Promise<void> {
    await Promise.all([
      this.#writeRuns(collections),
      ...this.#others.map(([name, put, documents]) => documents.length > 0 && put(collections[name], documents)),
      this.#removeSteps(collections.saved_states),
      removeStatuses(collections.node_reports, this.entry.endedAttempts ?? []),
    ]);
  }

  async #writeRuns({ runs, run_payloads }: Collections): Promise<void> {
    await insert(run_payloads, this.#payloads);
    // Nearly every run refers to the same payloads as before, so the condition finds the others at no extra cost.
    const [, others] = await Promise.all([
      insert(runs, this.#newRuns),
      replace(runs, this.#changedRuns, ({ _payloads }) => ({ _payloads: _payloads ?? { $exists: false } })),
    ]);
    if (others.length === 0) return;
    await replace(runs, others);
    const obsolete = (others as (Stored & SlimRun)[]).map(({ id, _payloads = [] }) => ({
      _id: { ...partsOf(id), $nin: _payloads.map((payload) => payload.id) },
      _commit: { $lt: this.head.commit },
    }));
    await run_payloads.bulkWrite(
      obsolete.map((filter) => ({ deleteMany: { filter } })),
      { ordered: false },
    );
  }

  async #removeSteps(states: Collection<Stored>): Promise<void> {
    const { droppedSaves = [] } = this.entry;
    if (droppedSaves.length === 0) return;
    const filters = droppedSaves.map((key) => ({ _id: partsOf(key), _commit: { $lt: this.head.commit } }));
    await states.bulkWrite(
      filters.map((filter) => ({ deleteMany: { filter } })),
      { ordered: false },
    );
  }
}
