import { type Run, runWeight } from '../../model/run.js';
import { PAGE_WEIGHT } from '../../store/store.js';

/** The first runs of a ready queue, in order. */
export interface QueueHead {
  readonly runs: readonly Run[];
  /** Every run of the queue up to this rank is among them. Absent if they are the whole queue. */
  readonly through?: string;
}

export const EMPTY_QUEUE: QueueHead = { runs: [] };

/** The head of a queue once some runs are written, cut to about a page. */
export function afterWrites(queue: string, head: QueueHead, written: ReadonlyMap<string, Run>): QueueHead {
  const { through } = head;
  const runs = head.runs.filter((run) => !written.has(run.id));
  const kept = runs.length;
  for (const run of written.values()) {
    if (run.readyQueue === queue && (through === undefined || run.rank <= through)) runs.push(run);
  }
  if (runs.length === kept) return { runs, through };
  runs.sort(byRank);
  let weight = 0;
  const last = runs.findIndex((run) => {
    weight += runWeight(run);
    return weight > PAGE_WEIGHT;
  });
  return last < 0 ? { runs, through } : { runs: runs.slice(0, last + 1), through: runs[last]?.rank };
}

export function byRank(a: Run, b: Run): number {
  return a.rank < b.rank ? -1 : 1;
}
