import type { Document, FindOptions } from 'mongodb';
import type { AuditEvent } from '../../model/audit.js';
import type { Batch, BatchItem, InputChunk } from '../../model/batch.js';
import type { Head } from '../../model/head.js';
import type { IdempotencyRecord } from '../../model/idempotency-record.js';
import type { AttemptStatus, Heartbeat } from '../../model/reports.js';
import { type LogChunk, logWeight, type Run } from '../../model/run.js';
import type { SavedState } from '../../model/saved-state.js';
import type { TaskState } from '../../model/task.js';
import { eventRange, type Timeline } from '../event-range.js';
import { badRecord } from '../failures.js';
import { PageBuilder } from '../page.js';
import type { BatchQuery, EventQuery, ItemQuery, Page, QueueQuery, RunQuery, StoreReader } from '../store.js';
import { copiedHead } from './commit-lock.js';
import type { Connection } from './connection.js';
import { partId, partsOf, RECORD_ONLY, recordOf, taskOf } from './documents.js';
import { fill, type Scan } from './index-prefixes.js';
import { readHeartbeats, readStatuses, readStatusesOf } from './node-reports.js';
import { joinRuns, type SlimRun, slimRunWeight } from './payloads.js';
import { readSaved } from './saved-states.js';
import type { CollectionName, Collections } from './schema.js';
import { searchBatches, searchEvents, searchRuns } from './searches.js';

const NOT_PRUNED = { _prunedAt: { $exists: false } };
/** The server's default would take a second round trip for more than 101 documents. */
const BATCH_SIZE = 100_000;

export class MongoReader implements StoreReader {
  protected readonly collections: Collections;

  constructor(protected readonly connection: Connection) {
    this.collections = connection.collections;
  }

  head(): Promise<Head> {
    return this.connection.bounded(copiedHead(this.collections.journal));
  }

  async tasks(): Promise<TaskState[]> {
    const tasks = this.collections.tasks.find({}, { sort: { _id: 1 }, batchSize: BATCH_SIZE });
    return (await this.connection.bounded(tasks.toArray())).map(taskOf);
  }

  runs(ids: readonly string[]): Promise<Run[]> {
    return this.#lookUpRuns('_id', ids);
  }

  runsByKey(key: 'dedupKey' | 'batchKey', values: readonly string[]): Promise<Run[]> {
    return this.#lookUpRuns(key, values);
  }

  listRuns(query: RunQuery): Promise<Page<Run>> {
    return this.#withPayloads(() => this.connection.bounded(searchRuns(this.collections.runs, query)));
  }

  listQueue({ tasks, after, exceptIds, limit }: QueueQuery): Promise<Page<Run>> {
    const among = tasks && { $in: tasks };
    const parts = after
      ? [{ task: { ...among, $eq: after.task }, rank: { $gt: after.rank } }, { task: { ...among, $gt: after.task } }]
      : [{ task: { ...among, $gte: '' } }];
    const sort = { task: 1, rank: 1 } as const;
    const scans = parts.map((part) => ({
      hint: 'in_queue',
      filter: { ...part, state: 'queued', ...except(exceptIds) },
      sort,
    }));
    return this.#pageOfRuns(limit, scans);
  }

  readyQueue(readyQueue: string, limit: number, afterRank = '', exceptIds?: readonly string[]): Promise<Page<Run>> {
    const filter = { readyQueue, rank: { $gt: afterRank }, ...except(exceptIds) };
    const scan: Scan = { hint: 'in_ready_queue', filter, sort: { rank: 1 } };
    return this.#pageOfRuns(limit, [scan]);
  }

  delayedRuns(limit: number, exceptIds?: readonly string[]): Promise<Page<Run>> {
    const filter = { dueAt: { $exists: true }, ...except(exceptIds) };
    const scan: Scan = { hint: 'by_due_time', filter, sort: { dueAt: 1, _id: 1 } };
    return this.#pageOfRuns(limit, [scan]);
  }

  events(query: EventQuery): Promise<Page<AuditEvent>> {
    const events = this.collections.audit_events;
    const edge = (from: number, direction: 1 | -1): Promise<Document | null> =>
      events.findOne({ _id: { $gte: from } }, { sort: { _id: direction }, projection: { at: 1 } });
    const timeline: Timeline = {
      last: async () => (await edge(0, -1))?._id ?? 0,
      from: async (sequence) => {
        const event = await edge(sequence, 1);
        return event ? { sequence: event._id, at: Number(event.at) } : undefined;
      },
    };
    return this.connection.bounded(eventRange(query, timeline).then((range) => searchEvents(events, query, range)));
  }

  async logs(runId: string, from: number, limit: number): Promise<Page<LogChunk>> {
    const first = from > 0 ? await this.#lastPart<LogChunk>('logs', runId, from) : undefined;
    const start = first && from < first.start + first.lines.length ? first.start : from;
    const scan: Scan = { hint: '_id_', filter: { _id: partsOf(runId, start) }, sort: { _id: 1 } };
    return this.#page('logs', new PageBuilder(limit, logWeight), [scan]);
  }

  saved(key: string, fromStep = 0): Promise<SavedState> {
    // A state may hold 64 MiB.
    return this.connection.bounded(
      readSaved(this.collections.saved_states, key, fromStep),
      2 * this.connection.target.deadlineMs,
    );
  }

  async metadata(keys: readonly string[]): Promise<Map<string, string>> {
    if (keys.length === 0) return new Map();
    const filter = { _id: { $in: keys }, ...NOT_PRUNED };
    const options = { hint: '_id_', projection: { value: 1 } };
    const texts = await this.#find<{ _id: string; value: string }>('store_metadata', filter, options);
    return new Map(texts.map(({ _id, value }) => [_id, value]));
  }

  statuses(runIds: readonly string[]): Promise<AttemptStatus[]> {
    return this.connection.bounded(readStatuses(this.collections.node_reports, runIds));
  }

  statusesOf(node: string, afterSerial: number): Promise<AttemptStatus[]> {
    return this.connection.bounded(readStatusesOf(this.collections.node_reports, node, afterSerial));
  }

  heartbeats(): Promise<Heartbeat[]> {
    return this.connection.bounded(readHeartbeats(this.collections.node_reports));
  }

  idempotencyRecords(keys: readonly string[]): Promise<IdempotencyRecord[]> {
    return this.#lookup('receipts', '_id', keys);
  }

  batches(ids: readonly string[]): Promise<Batch[]> {
    return this.#lookup('batches', '_id', ids);
  }

  listBatches(query: BatchQuery): Promise<Page<Batch>> {
    return this.connection.bounded(searchBatches(this.collections.batches, query));
  }

  async chunk(batchId: string, index: number): Promise<InputChunk | undefined> {
    const chunk = await this.#lastPart<InputChunk>('batch_inputs', batchId, index);
    return chunk && index < chunk.start + chunk.count ? chunk : undefined;
  }

  async items(query: ItemQuery): Promise<BatchItem[]> {
    // To MongoDB, a limit of zero is no limit.
    if (query.limit === 0) return [];
    const { filter, ...options } = itemScan(query);
    return this.#find('batch_items', filter, { ...options, limit: query.limit });
  }

  close(): Promise<void> {
    return this.connection.close();
  }

  async #lookUpRuns(field: string, values: readonly string[]): Promise<Run[]> {
    const read = async (): Promise<Page<SlimRun>> => ({
      entries: await this.#lookup('runs', field, values),
      more: false,
    });
    return (await this.#withPayloads(read)).entries;
  }

  #pageOfRuns(limit: number, scans: readonly Scan[]): Promise<Page<Run>> {
    return this.#withPayloads(() => this.#page('runs', new PageBuilder(limit, slimRunWeight), scans));
  }

  /** A payload goes only after its run has changed or gone. So one that is missing for the same record twice is lost. */
  async #withPayloads(read: () => Promise<Page<SlimRun>>): Promise<Page<Run>> {
    for (let before: SlimRun | undefined; ; ) {
      const { entries, more } = await read();
      const joined = await this.connection.bounded(joinRuns(this.collections.run_payloads, entries));
      if (Array.isArray(joined)) return { entries: joined, more };
      const { id, task, revision } = joined.incomplete;
      if (id === before?.id && revision === before.revision) {
        throw badRecord('one of its payloads is missing from run_payloads.', { runId: id, task });
      }
      before = joined.incomplete;
    }
  }

  async #find<T>(name: CollectionName, filter: Document, options: FindOptions): Promise<T[]> {
    const cursor = this.collections[name].find(filter, { projection: RECORD_ONLY, batchSize: BATCH_SIZE, ...options });
    return (await this.connection.bounded(cursor.toArray())).map(recordOf<T>);
  }

  async #lookup<T>(name: CollectionName, field: string, values: readonly string[]): Promise<T[]> {
    if (values.length === 0) return [];
    return this.#find(
      name,
      { [field]: { $in: values }, ...NOT_PRUNED },
      { hint: field === '_id' ? '_id_' : `by_${field}` },
    );
  }

  async #lastPart<T>(name: CollectionName, owner: string, position: number): Promise<T | undefined> {
    const filter = { _id: { $gte: partId(owner, 0), $lte: partId(owner, position) } };
    return (await this.#find<T>(name, filter, { sort: { _id: -1 }, limit: 1 }))[0];
  }

  async #page<T>(name: CollectionName, builder: PageBuilder<T>, scans: readonly Scan[]): Promise<Page<T>> {
    for (const scan of scans) if (await this.connection.bounded(fill(builder, this.collections[name], scan))) break;
    return builder.page;
  }
}

function except(ids: readonly string[] | undefined): Document | undefined {
  return ids?.length ? { _id: { $nin: ids } } : undefined;
}

function itemScan(query: ItemQuery): Scan {
  switch (query.by) {
    case 'index':
      return { hint: '_id_', filter: { _id: partsOf(query.batchId, query.from) }, sort: { _id: 1 } };
    case 'position':
      return {
        hint: 'by_position',
        filter: { batchId: query.batchId, position: { $gte: query.from } },
        sort: { position: 1 },
      };
    case 'waitingInBatch':
      return { hint: 'waiting_in_batch', filter: { batchId: query.batchId, _waiting: true }, sort: {} };
    case 'waitingForRun':
      return { hint: 'waiting_for_run', filter: { runId: query.runId, _waiting: true }, sort: {} };
  }
}
