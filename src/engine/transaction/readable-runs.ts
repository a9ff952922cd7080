/**
 * A store rejects a whole read if one of its records cannot be decoded, and names that run. These reads are then made
 * again without it, so that a damaged run holds up no other in its list or queue. Not even an error can be stored in
 * such a run, so it is only logged and shown. Each read first leaves nothing out, and so notices a repair.
 */
import type { Logger } from 'pino';
import { isBadRecord } from '../../model/errors.js';
import type { Run } from '../../model/run.js';
import type { Page, QueueQuery, RunQuery, StoreReader } from '../../store/store.js';

/** Each read finds one damaged record, and a transaction must stay short. A later one goes on from those that are known. */
const READS_PAST_DAMAGE = 100;

export interface RunPage extends Page<Run> {
  /** Whether a damaged run belongs among its entries. */
  readonly hasGaps: boolean;
}

export class ReadableRuns {
  /** The runs whose records could not be read lately. */
  readonly damaged = new Set<string>();

  constructor(
    private readonly store: StoreReader,
    private readonly logger: Logger,
    private readonly later: (forget: () => void) => void,
  ) {}

  runs(ids: readonly string[]): Promise<Run[]> {
    return this.pastDamage((exceptIds) =>
      this.store.runs(exceptIds ? ids.filter((id) => !exceptIds.includes(id)) : ids),
    );
  }

  listRuns(query: RunQuery): Promise<RunPage> {
    return this.page((exceptIds) => this.store.listRuns({ ...query, exceptIds }));
  }

  listQueue(query: QueueQuery): Promise<RunPage> {
    return this.page((exceptIds) => this.store.listQueue({ ...query, exceptIds }));
  }

  readyQueue(queue: string, limit: number, afterRank?: string): Promise<RunPage> {
    return this.page((exceptIds) => this.store.readyQueue(queue, limit, afterRank, exceptIds));
  }

  delayedRuns(limit: number): Promise<RunPage> {
    return this.page((exceptIds) => this.store.delayedRuns(limit, exceptIds));
  }

  private page(read: (exceptIds?: readonly string[]) => Promise<Page<Run>>): Promise<RunPage> {
    return this.pastDamage(async (exceptIds) => ({ ...(await read(exceptIds)), hasGaps: exceptIds !== undefined }));
  }

  private async pastDamage<T>(read: (exceptIds?: readonly string[]) => Promise<T>): Promise<T> {
    for (let reads = 1; ; reads++) {
      try {
        return await read(reads === 1 ? undefined : [...this.damaged]);
      } catch (error) {
        if (!isBadRecord(error)) throw error;
        const { run_id: runId } = error.metadata;
        if (runId === undefined || reads > READS_PAST_DAMAGE) throw error;
        if (this.damaged.has(runId)) continue;
        this.logger.error(error.message);
        this.damaged.add(runId);
        this.later(() => this.damaged.delete(runId));
      }
    }
  }
}
