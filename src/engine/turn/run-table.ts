import type { Run } from '../../model/run.js';
import type { Page, RunQuery, StoreReader } from '../../store/store.js';
import { allPages } from './working-set.js';

type KeyName = 'dedupKey' | 'batchKey';
type Filter = Pick<RunQuery, 'tasks' | 'states' | 'batchId' | 'concurrencyKey' | 'node'>;

/** The runs as one turn sees them: what is stored, overlaid with what the turn has written so far. */
export class RunTable {
  readonly written = new Map<string, Run>();
  readonly created = new Set<string>();
  private readonly read = new Map<string, Run | undefined>();
  /** For each key that was looked up, the runs that had it at some point in the turn. */
  private readonly holders: Record<KeyName, Map<string, string[]>> = { dedupKey: new Map(), batchKey: new Map() };

  constructor(
    private readonly store: StoreReader,
    private readonly cached: ReadonlyMap<string, Run>,
  ) {}

  /** Only for a run that the turn has loaded, listed or written. */
  peek(id: string): Run | undefined {
    return this.written.get(id) ?? this.cached.get(id) ?? this.read.get(id);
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
    if (!isNew) return;
    this.created.add(run.id);
    if (run.dedupKey) this.holders.dedupKey.get(run.dedupKey)?.push(run.id);
    if (run.batchKey) this.holders.batchKey.get(run.batchKey)?.push(run.id);
  }

  /** The first runs of a ready queue: up to `limit`, and none only if the ready queue is empty. `stored` false spares the read. */
  async readyQueue(readyQueue: string, limit: number, stored = true): Promise<Run[]> {
    let page: Page<Run> = { entries: [], more: stored };
    let runs: Run[] = [];
    while (page.more && runs.length === 0) {
      page = await this.store.readyQueue(readyQueue, limit, page.entries.at(-1)?.rank);
      runs = this.unwritten(page.entries);
    }
    // Past the end of a cut page, unread runs may come first.
    const horizon = page.more ? page.entries.at(-1)?.rank : undefined;
    for (const run of this.written.values()) {
      if (run.readyQueue === readyQueue && (horizon === undefined || run.rank <= horizon)) runs.push(run);
    }
    return runs.sort((a, b) => (a.rank < b.rank ? -1 : 1)).slice(0, limit);
  }

  /** Every matching run, in no set order. Only for filters that the limits on running runs keep small. */
  async findAll(filter: Filter): Promise<Run[]> {
    const stored = await allPages((beforeId) => this.store.listRuns({ ...filter, beforeId, limit: 1000 }));
    return [...this.writtenMatching(filter), ...this.unwritten(stored)];
  }

  /** About a page of matching runs, in no set order, and none only if there are none. */
  async findSome(filter: Filter, limit: number): Promise<Run[]> {
    const found = this.writtenMatching(filter);
    let page: Page<Run> = { entries: [], more: true };
    while (page.more && found.length === 0) {
      page = await this.store.listRuns({ ...filter, beforeId: page.entries.at(-1)?.id, limit });
      found.push(...this.unwritten(page.entries));
    }
    return found;
  }

  /** The earliest stored delays that the turn has not touched. */
  async delayed(limit: number): Promise<Page<Run>> {
    const page = await this.store.delayedRuns(limit);
    return { entries: this.unwritten(page.entries), more: page.more };
  }

  private writtenMatching(filter: Filter): Run[] {
    return [...this.written.values()].filter((run) => matches(run, filter));
  }

  private unwritten(runs: readonly Run[]): Run[] {
    return runs.filter((run) => !this.written.has(run.id));
  }

  private remember(runs: readonly Run[]): void {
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
