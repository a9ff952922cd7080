/**
 * A defect, such as a bug in the engine or a damaged record, must not stop the node. A transaction that meets one is
 * thrown away, and what it was working on is blamed. A run is ended by a later transaction, with the defect as its
 * error. If that fails too, or no single run was in hand, the run's task is left alone for a minute and then tried again.
 */
import type { Logger } from 'pino';
import { messageOf } from '../../model/errors.js';
import { clip } from '../../model/json.js';
import type { RunError } from '../../model/run.js';
import type { StoreReader } from '../../store/store.js';
import type { Clock } from '../clock.js';
import { ReadableRuns } from './readable-runs.js';

const SUSPENSION_MS = 60_000;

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
  readonly readable: ReadableRuns;
  private readonly timers = new Set<() => void>();

  constructor(
    store: StoreReader,
    private readonly clock: Clock,
    private readonly logger: Logger,
    private readonly wake: () => void,
  ) {
    this.readable = new ReadableRuns(store, logger, (forget) => this.afterSuspension(forget));
  }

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
