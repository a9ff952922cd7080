import type { Batch } from '../../model/batch.js';
import type { Head } from '../../model/head.js';
import { isOnNode, type Run } from '../../model/run.js';
import type { TaskState } from '../../model/task.js';
import type { Commit, Page, StoreReader } from '../../store/store.js';
import { afterWrites, EMPTY_QUEUE, type QueueHead } from './queue-head.js';

const MAX_METADATA = 10_000;

/** What nearly every transaction needs. It stays true, with no reading, for as long as only this node commits. */
export class WorkingSet {
  /** Runs that this node is running or has prefetched. */
  readonly runs = new Map<string, Run>();
  /** What has lately been read; undefined where the store has nothing. */
  readonly metadata = new Map<string, string | undefined>();
  /** The heads of the tasks' own ready queues that this node has lately taken runs from. */
  private readonly queues = new Map<string, QueueHead>();

  private constructor(
    public head: Head,
    readonly tasks: Map<string, TaskState>,
    /** The unfinished ones. */
    readonly batches: Map<string, Batch>,
  ) {}

  static async load(store: StoreReader, head: Head): Promise<WorkingSet> {
    const [tasks, batches] = await Promise.all([
      store.tasks(),
      allPages((beforeId) => store.listBatches({ state: 'running', beforeId, limit: 1000 })),
    ]);
    return new WorkingSet(
      head,
      new Map(tasks.map((task) => [task.name, task])),
      new Map(batches.map((batch) => [batch.id, batch])),
    );
  }

  /** What is known of a stored queue without reading it. */
  queueHead(queue: string): QueueHead | undefined {
    return this.queues.get(queue) ?? (this.tasks.get(queue)?.ready === 0 ? EMPTY_QUEUE : undefined);
  }

  keepQueueHead(queue: string, head: QueueHead): void {
    if (this.tasks.has(queue)) this.queues.set(queue, head);
  }

  advance(commit: Commit, written: ReadonlyMap<string, Run>, node: string): void {
    this.head = commit.head;
    for (const task of commit.tasks) this.tasks.set(task.name, task);
    for (const batch of commit.batches) {
      if (batch.state === 'running') this.batches.set(batch.id, batch);
      else this.batches.delete(batch.id);
    }
    if (this.metadata.size > MAX_METADATA) this.metadata.clear();
    for (const { key, value } of commit.metadata ?? []) if (this.metadata.has(key)) this.metadata.set(key, value);
    const touched = new Set<string>();
    for (const run of written.values()) {
      touched.add(run.task);
      if (isOnNode(run) && run.node === node) this.runs.set(run.id, run);
      else this.runs.delete(run.id);
    }
    for (const task of touched) {
      const before = this.queues.get(task);
      const after = before && afterWrites(task, before, written);
      if (after?.runs.length) this.queues.set(task, after);
      else this.queues.delete(task);
    }
  }
}

/** Reads a newest-first listing to its end. Only for listings that something else keeps short. */
export async function allPages<T extends { id: string }>(
  read: (beforeId: string | undefined) => Promise<Page<T>>,
): Promise<T[]> {
  const all: T[] = [];
  for (let more = true; more; ) {
    const page = await read(all.at(-1)?.id);
    all.push(...page.entries);
    more = page.more && page.entries.length > 0;
  }
  return all;
}
