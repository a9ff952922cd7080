import { prefetchQueue, type Run } from '../../model/run.js';
import type { Page, RunQuery, StoreReader } from '../../store/store.js';
import { afterWrites, type QueueHead } from './queue-head.js';
import type { ReadableRuns } from './readable-runs.js';
import { allPages, type WorkingSet } from './working-set.js';

type KeyName = 'dedupKey' | 'batchKey';
type Filter = Pick<RunQuery, 'tasks' | 'states' | 'batchId' | 'concurrencyKey' | 'node'>;

/** A read of a queue takes this many at least, so that the next commits need none. */
const READ_AHEAD = 100;

/**
 * The runs as one transaction sees them: what is stored, overlaid with what the transaction has written so far. Queues
 * and searches leave a damaged run out. A lookup by id or key rejects, since its absence would lead to a wrong decision.
 */
export class RunTable {
  readonly written = new Map<string, Run>();
  readonly created = new Set<string>();
  /** How many of its reads have left a damaged run out. */
  gaps = 0;
  private readonly read = new Map<string, Run | undefined>();
  /** For each key that was looked up, the runs that had it at some point in the transaction. */
  private readonly holders: Record<KeyName, Map<string, string[]>> = { dedupKey: new Map(), batchKey: new Map() };

  constructor(
    private readonly store: StoreReader,
    private readonly readable: ReadableRuns,
    private readonly base: WorkingSet,
    /** Whether the working set is likely to outlive this transaction. */
    private readonly readsAhead: boolean,
  ) {}

  /** Only for a run that the transaction has loaded, listed or written. */
  peek(id: string): Run | undefined {
    return this.written.get(id) ?? this.base.runs.get(id) ?? this.read.get(id);
  }

  async get(id: string): Promise<Run | undefined> {
    await this.load([id]);
    return this.peek(id);
  }

  async load(ids: readonly string[]): Promise<void> {
    const missing = ids.filter((id) => !this.peek(id) && !this.read.has(id));
    if (missing.length === 0) return;
    const runs = await this.store.runs(missing);
    for (const id of missing) this.read.set(id, undefined);
    this.remember(runs);
  }

  /** A key must be loaded before it is asked for, and before a run that has it is created. */
  async loadKeys(name: KeyName, keys: readonly string[]): Promise<void> {
    const holders = this.holders[name];
    const missing = [...new Set(keys)].filter((key) => !holders.has(key));
    if (missing.length === 0) return;
    const runs = await this.store.runsByKey(name, missing);
    for (const key of missing) holders.set(key, []);
    this.remember(runs);
    for (const run of runs) holders.get(run[name] as string)?.push(run.id);
  }

  withKey(name: KeyName, key: string): Run[] {
    const ids = this.holders[name].get(key);
    if (!ids) throw new Error(`the ${name} was not loaded`);
    return ids.map((id) => this.peek(id) as Run).filter((run) => run[name] === key);
  }

  write(run: Run, isNew: boolean): void {
    this.written.set(run.id, run);
    if (isNew) this.created.add(run.id);
    if (run.dedupKey) this.noteHolder('dedupKey', run.dedupKey, run.id);
    if (run.batchKey && isNew) this.noteHolder('batchKey', run.batchKey, run.id);
  }

  private noteHolder(name: KeyName, key: string, id: string): void {
    const ids = this.holders[name].get(key);
    if (ids && !ids.includes(id)) ids.push(id);
  }

  /** The first runs of a ready queue: up to `limit`, and none only if the queue is empty. */
  async readyQueue(queue: string, limit: number): Promise<Run[]> {
    const { gaps } = this;
    let stored = this.base.queueHead(queue) ?? (await this.readOn(queue, { runs: [], through: '' }, limit));
    let head = afterWrites(queue, stored, this.written);
    for (let reads = 0; stored.through !== undefined && head.runs.length < (reads === 0 ? limit : 1); reads++) {
      stored = await this.readOn(queue, stored, limit);
      head = afterWrites(queue, stored, this.written);
    }
    if (this.gaps === gaps) this.base.keepQueueHead(queue, stored);
    return head.runs.slice(0, limit);
  }

  /** The runs that a node is running or has prefetched, in no set order. */
  async onNode(node: string): Promise<{ runs: Run[]; hasGaps: boolean }> {
    const { gaps } = this;
    const found = await Promise.all([
      this.findAll({ states: ['running'], node }),
      this.wholeQueue(prefetchQueue(node)),
    ]);
    return { runs: found.flat(), hasGaps: this.gaps > gaps };
  }

  /** Every matching run, in no set order. Only for filters that the limits on running runs keep small. */
  async findAll(filter: Filter): Promise<Run[]> {
    const stored = await allPages((beforeId) => this.list({ ...filter, beforeId, limit: 1000 }));
    return [...this.writtenMatching(filter), ...this.unwritten(stored)];
  }

  /** About a page of matching runs, in no set order, and none only if there are none. */
  async findSome(filter: Filter, limit: number): Promise<Run[]> {
    const found = this.writtenMatching(filter);
    let page: Page<Run> = { entries: [], more: true };
    while (page.more && found.length === 0) {
      page = await this.list({ ...filter, beforeId: page.entries.at(-1)?.id, limit });
      found.push(...this.unwritten(page.entries));
    }
    return found;
  }

  private async wholeQueue(queue: string): Promise<Run[]> {
    let stored: QueueHead = { runs: [], through: '' };
    while (stored.through !== undefined) stored = await this.readOn(queue, stored, 1000);
    return [...this.unwritten(stored.runs), ...[...this.written.values()].filter((run) => run.readyQueue === queue)];
  }

  private async list(query: RunQuery): Promise<Page<Run>> {
    const page = await this.readable.listRuns(query);
    if (page.hasGaps) this.gaps++;
    return page;
  }

  private async readOn(queue: string, head: QueueHead, limit: number): Promise<QueueHead> {
    const most = this.readsAhead && this.base.tasks.has(queue) ? Math.max(limit, READ_AHEAD) : limit;
    const { entries, more, hasGaps } = await this.readable.readyQueue(queue, most, head.through);
    if (hasGaps) this.gaps++;
    return { runs: [...head.runs, ...entries], through: more ? entries.at(-1)?.rank : undefined };
  }

  private writtenMatching(filter: Filter): Run[] {
    return [...this.written.values()].filter((run) => matches(run, filter));
  }

  private unwritten(runs: readonly Run[]): Run[] {
    return runs.filter((run) => !this.written.has(run.id));
  }

  /** Spares a later read of runs that the caller has read itself. */
  remember(runs: readonly Run[]): void {
    for (const run of runs) this.read.set(run.id, run);
  }
}

function matches(run: Run, { tasks, states, batchId, concurrencyKey, node }: Filter): boolean {
  return (
    (!tasks || tasks.includes(run.task)) &&
    (!states || states.includes(run.state)) &&
    (!batchId || run.batchId === batchId) &&
    (!concurrencyKey || run.concurrencyKey === concurrencyKey) &&
    (!node || run.node === node)
  );
}
