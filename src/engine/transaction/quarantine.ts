/**
 * A defect, such as a bug in the engine or a damaged record, must not stop the node. A transaction that meets one is
 * thrown away, and what it was working on is blamed. A run is ended by a later transaction, with the defect as its
 * error. If that fails too, or no single run was in hand, the run's task is left alone for a minute and then tried again.
 */
import type { Logger } from 'pino';
import { messageOf, ServiceError } from '../../model/errors.js';
import { clip } from '../../model/json.js';
import type { RunError } from '../../model/run.js';
import type { Clock } from '../clock.js';

const SUSPENSION_MS = 60_000;
/** Each read finds one damaged record, and a transaction must stay short. A later one goes on from those that are known. */
const READS_PAST_DAMAGE = 100;

/** What a transaction is working on. */
export interface Focus {
  readonly task: string;
  readonly runId?: string;
}

export class Quarantine {
  /** The runs that are still to be ended, by id. */
  readonly runs = new Map<string, { readonly task: string; readonly error: RunError }>();
  /** Why each suspended task is left alone. */
  readonly tasks = new Map<string, string>();
  /** The runs whose records could not be read within the last minute. Not even an error can be stored in those. */
  readonly unreadable = new Set<string>();
  private readonly timers = new Set<() => void>();

  constructor(
    private readonly clock: Clock,
    private readonly logger: Logger,
    private readonly wake: () => void,
  ) {}

  blame({ task, runId }: Focus, defect: unknown): void {
    const message = clip(messageOf(defect), 1000);
    if (runId !== undefined && !this.runs.has(runId)) {
      this.logger.error({ err: defect, task, runId }, 'met a defect while handling a run, which is therefore ended');
      this.runs.set(runId, { task, error: { name: 'InternalError', message } });
      return;
    }
    this.logger.error({ err: defect, task }, 'met a defect while handling a task, which is left alone for a minute');
    this.tasks.set(task, message);
    this.afterSuspension(() => this.tasks.delete(task));
  }

  /** For a read of many runs. One damaged record then delays that work, and stops nothing else. */
  async unlessDamaged<T>(reading: Promise<T>): Promise<T | undefined> {
    try {
      return await reading;
    } catch (error) {
      if (!(error instanceof ServiceError) || error.reason !== 'BAD_RECORD') throw error;
      this.logger.error(error.message);
      const { run_id: runId } = error.metadata;
      if (runId !== undefined && !this.unreadable.has(runId)) {
        this.unreadable.add(runId);
        this.afterSuspension(() => this.unreadable.delete(runId));
      }
      return undefined;
    }
  }

  /** For a read that can leave runs out, and so gets past those that are damaged. */
  async skippingDamaged<T>(read: (exceptIds: readonly string[]) => Promise<T>): Promise<T | undefined> {
    for (let reads = 0; reads < READS_PAST_DAMAGE; reads++) {
      const exceptIds = [...this.unreadable];
      const found = await this.unlessDamaged(read(exceptIds));
      if (found !== undefined || this.unreadable.size <= exceptIds.length) return found;
    }
    return undefined;
  }

  /** The same, for a caller that cannot do without the answer. It rejects if the damage cannot be got past. */
  async pastDamage<T>(read: (exceptIds: readonly string[]) => Promise<T>): Promise<T> {
    return (await this.skippingDamaged(read)) ?? read([...this.unreadable]);
  }

  close(): void {
    for (const cancel of this.timers) cancel();
  }

  private afterSuspension(lift: () => void): void {
    const cancel = this.clock.after(SUSPENSION_MS, () => {
      this.timers.delete(cancel);
      lift();
      this.wake();
    });
    this.timers.add(cancel);
  }
}
