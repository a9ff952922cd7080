import type { AuditEvent } from '../../model/audit.js';
import type { Batch, BatchItem, InputChunk } from '../../model/batch.js';
import type { Head } from '../../model/head.js';
import type { IdempotencyRecord } from '../../model/idempotency-record.js';
import { serialOf } from '../../model/ids.js';
import type { AttemptStatus, Heartbeat } from '../../model/reports.js';
import type { LogChunk, Run } from '../../model/run.js';
import type { SavedState } from '../../model/saved-state.js';
import type { TaskState } from '../../model/task.js';
import type { BatchQuery, EventQuery, ItemQuery, Page, QueueQuery, RunQuery, StoreReader } from '../store.js';
import {
  batchListing,
  DELAYED_LISTING,
  eventListing,
  itemMatches,
  type Listing,
  LOG_ORDER,
  mergePage,
  queueListing,
  readyListing,
  runListing,
} from './listings.js';
import { itemKey } from './memtable.js';
import type { RecentCommits, RecordOf } from './recent-commits.js';
import type { TableReader } from './table-reader.js';
import type { Caller } from './thread.js';

/** Answers each read from the tables and the commits that they do not hold yet. No read waits for a flush. */
export abstract class MergingReader implements StoreReader {
  /** Whether every commit passes through this process. If so, reads near the head need not ask the tables. */
  protected abstract readonly seesEveryCommit: boolean;

  constructor(protected readonly tables: Caller<TableReader>) {}

  abstract head(): Promise<Head>;
  abstract close(): Promise<void>;
  /** Each read calls this once, before it asks the tables. */
  protected abstract recent(): RecentCommits;

  async tasks(): Promise<TaskState[]> {
    const recent = this.recent();
    const stored = (await this.tables('tasks')).filter(({ name }) => !recent.has('tasks', name));
    return stored.concat(recent.filter('tasks', () => true)).sort((a, b) => (a.name < b.name ? -1 : 1));
  }

  runs(ids: readonly string[]): Promise<Run[]> {
    return this.#byKey('runs', ids, (missing) => this.tables('runs', missing));
  }

  batches(ids: readonly string[]): Promise<Batch[]> {
    return this.#byKey('batches', ids, (missing) => this.tables('batches', missing));
  }

  idempotencyRecords(keys: readonly string[]): Promise<IdempotencyRecord[]> {
    return this.#byKey('idempotencyRecords', keys, (missing) => this.tables('idempotencyRecords', missing));
  }

  async runsByKey(key: 'dedupKey' | 'batchKey', values: readonly string[]): Promise<Run[]> {
    const recent = this.recent();
    const stored = (await this.tables('runsByKey', key, values)).filter(({ id }) => !recent.has('runs', id));
    const wanted = new Set<string | undefined>(values);
    return stored.concat(recent.filter('runs', (run) => wanted.has(run[key])));
  }

  listRuns(query: RunQuery): Promise<Page<Run>> {
    return this.#listRuns(
      runListing(query),
      query.limit,
      (outdated) => this.tables('listRuns', query, outdated),
      query.exceptIds,
    );
  }

  listQueue(query: QueueQuery): Promise<Page<Run>> {
    return this.#listRuns(
      queueListing(query),
      query.limit,
      (outdated) => this.tables('listQueue', query, outdated),
      query.exceptIds,
    );
  }

  readyQueue(readyQueue: string, limit: number, afterRank = '', exceptIds?: readonly string[]): Promise<Page<Run>> {
    return this.#listRuns(
      readyListing(readyQueue, afterRank),
      limit,
      (outdated) => this.tables('readyQueue', readyQueue, limit, afterRank, outdated),
      exceptIds,
    );
  }

  delayedRuns(limit: number, exceptIds?: readonly string[]): Promise<Page<Run>> {
    return this.#listRuns(DELAYED_LISTING, limit, (outdated) => this.tables('delayedRuns', limit, outdated), exceptIds);
  }

  async listBatches(query: BatchQuery): Promise<Page<Batch>> {
    const listing = batchListing(query);
    const batches = this.recent().filter('batches', () => true);
    const stored = await this.tables(
      'listBatches',
      query,
      batches.map(({ id }) => serialOf(id)),
    );
    return mergePage(listing, query.limit, batches.filter(listing.matches), stored);
  }

  async events(query: EventQuery): Promise<Page<AuditEvent>> {
    const recent = this.recent();
    const listing = eventListing(query);
    const after = query.after ?? Number.NEGATIVE_INFINITY;
    const events = recent.eventsAfter(after).filter(listing.matches);
    const isComplete = this.seesEveryCommit && recent.holdsEventsAfter(after);
    return mergePage(
      listing,
      query.limit,
      events,
      isComplete ? { entries: [], more: false } : await this.tables('events', query),
    );
  }

  async logs(runId: string, from: number, limit: number): Promise<Page<LogChunk>> {
    const chunks = this.recent().logs(runId, from);
    return mergePage(LOG_ORDER, limit, chunks, await this.tables('logs', runId, from, limit));
  }

  async chunk(batchId: string, index: number): Promise<InputChunk | undefined> {
    return this.recent().chunk(batchId, index) ?? this.tables('chunk', batchId, index);
  }

  async items(query: ItemQuery): Promise<BatchItem[]> {
    const recent = this.recent();
    const all = recent.filter('items', (item) => query.by === 'waitingForRun' || item.batchId === query.batchId);
    let items = all.filter((item) => itemMatches(query, item));
    // Positions are given out in order, so one that is in memory has only such after it.
    const isComplete =
      query.by === 'position' && all.some(({ position }) => position !== undefined && position <= query.from);
    if (!(this.seesEveryCommit && isComplete)) {
      // Any of the items in memory may have stopped waiting, and its row would take up a place.
      const stored = await this.tables(
        'items',
        'from' in query ? query : { ...query, limit: query.limit + all.length },
      );
      const newer = new Set(all.map(itemKey));
      items = items.concat(stored.filter((item) => !newer.has(itemKey(item))));
    }
    if ('from' in query) items.sort((a, b) => (a[query.by] ?? 0) - (b[query.by] ?? 0));
    return items.slice(0, query.limit);
  }

  async saved(key: string, fromStep = 0): Promise<SavedState> {
    const recent = this.recent();
    return recent.applySaves(key, fromStep, await this.tables('saved', key, fromStep));
  }

  async metadata(keys: readonly string[]): Promise<Map<string, string>> {
    const recent = this.recent();
    const missing = keys.filter((key) => !recent.has('metadata', key));
    const values = missing.length === 0 ? new Map<string, string>() : await this.tables('metadata', missing);
    for (const key of keys) {
      const write = recent.get('metadata', key);
      if (write?.value !== undefined) values.set(key, write.value);
      else if (write) values.delete(key);
    }
    return values;
  }

  async statuses(runIds: readonly string[]): Promise<AttemptStatus[]> {
    const recent = this.recent();
    return (await this.tables('statuses', runIds)).filter((status) => !recent.hasEnded(status));
  }

  async statusesOf(node: string, afterSerial: number): Promise<AttemptStatus[]> {
    const recent = this.recent();
    return (await this.tables('statusesOf', node, afterSerial)).filter((status) => !recent.hasEnded(status));
  }

  heartbeats(): Promise<Heartbeat[]> {
    return this.tables('heartbeats');
  }

  async #byKey<Kind extends 'runs' | 'batches' | 'idempotencyRecords'>(
    kind: Kind,
    keys: readonly string[],
    read: (missing: string[]) => Promise<RecordOf<Kind>[]>,
  ): Promise<RecordOf<Kind>[]> {
    const recent = this.recent();
    const found: RecordOf<Kind>[] = [];
    const missing: string[] = [];
    for (const key of new Set(keys)) {
      const record = recent.get(kind, key);
      if (record) found.push(record);
      else missing.push(key);
    }
    return missing.length === 0 ? found : found.concat(await read(missing));
  }

  async #listRuns(
    listing: Listing<Run>,
    limit: number,
    read: (outdated: number[]) => Promise<Page<Run>>,
    exceptIds?: readonly string[],
  ): Promise<Page<Run>> {
    const recent = this.recent();
    const runs = recent.filter('runs', listing.matches);
    if (!exceptIds?.length) return mergePage(listing, limit, runs, await read(recent.replacedRuns()));
    const others = runs.filter(({ id }) => !exceptIds.includes(id));
    return mergePage(listing, limit, others, await read(recent.replacedRuns().concat(exceptIds.map(serialOf))));
  }
}
