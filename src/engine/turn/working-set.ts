import type { Batch } from '../../model/batch.js';
import type { Head } from '../../model/head.js';
import type { Run } from '../../model/run.js';
import type { TaskState } from '../../model/task.js';
import type { Commit, Page, StoreReader } from '../../store/store.js';

/** What nearly every turn needs. It stays true, with no reading, for as long as only this node commits. */
export class WorkingSet {
  /** Runs that this node is running. */
  readonly runs = new Map<string, Run>();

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

  advance(commit: Commit, node: string): void {
    this.head = commit.head;
    for (const task of commit.tasks) this.tasks.set(task.name, task);
    for (const batch of commit.batches) {
      if (batch.state === 'running') this.batches.set(batch.id, batch);
      else this.batches.delete(batch.id);
    }
    for (const runs of [commit.newRuns, commit.changedRuns]) {
      for (const run of runs) {
        if (run.state === 'running' && run.node === node) this.runs.set(run.id, run);
        else this.runs.delete(run.id);
      }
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
