import type { Logger } from 'pino';
import { MAX_RUNS_PER_SHARED_THREAD, type Outcome } from '../contract.js';
import { UNSTARTED } from '../outcomes.js';
import type { ThreadConfig } from '../protocol.js';
import type { TrackedJob } from './tracked-job.js';
import { type ThreadHost, Worker, type WorkerOwner } from './worker.js';

export interface PoolOptions {
  readonly config: ThreadConfig;
  readonly logger: Logger;
  readonly loadTimeoutMs: number;
  /** The runner for one more thread, or undefined if no code may start now. */
  findHost(): ThreadHost | undefined;
}

/**
 * The workers of one plugin version, and the jobs that wait for them.
 *
 * A job waits here, in the node, until a worker is ready and has room. A thread is never sent a job that it cannot
 * start, so a waiting job can be taken back at once, is not held up by a slow one, and survives its runner. An ordinary
 * job waits only for a thread to load. A prefetched one also waits while the pool occupies all the threads that the
 * scheduler allows it, and takes the first that falls free without waiting for a commit.
 */
export class Pool implements WorkerOwner {
  readonly config: ThreadConfig;
  readonly logger: Logger;
  readonly loadTimeoutMs: number;
  /** Oldest first. Jobs go to the oldest that has room, so that the busiest stay warm and the rest can expire. */
  readonly workers = new Set<Worker>();
  private readonly ordinary = new Set<TrackedJob>();
  private readonly prefetched = new Set<TrackedJob>();
  private readonly jobsPerThread: number;
  private threads = 1;
  private closing?: Promise<void>;
  private onEmpty?: () => void;

  constructor(private readonly options: PoolOptions) {
    this.config = options.config;
    this.logger = options.logger;
    this.loadTimeoutMs = options.loadTimeoutMs;
    this.jobsPerThread = this.config.isolation === 'shared' ? MAX_RUNS_PER_SHARED_THREAD : 1;
  }

  get waiting(): number {
    return this.ordinary.size + this.prefetched.size;
  }

  add(job: TrackedJob, threads: number): void {
    this.threads = Math.max(threads, 1);
    this.queueOf(job).add(job);
    this.changed();
  }

  /** Ends a job as unstarted, if it still waits here. */
  recall(job: TrackedJob): boolean {
    if (!this.queueOf(job).delete(job)) return false;
    queueMicrotask(() => job.end(UNSTARTED));
    return true;
  }

  recallAll(): void {
    for (const job of [...this.ordinary, ...this.prefetched]) this.recall(job);
  }

  /** Resolves when all its threads have exited. */
  close(reason: string): Promise<void> {
    this.closing ??= new Promise((resolve) => {
      this.onEmpty = resolve;
    });
    for (const worker of this.workers) worker.close(reason);
    this.changed();
    return this.closing;
  }

  changed(): void {
    if (this.closing) {
      this.recallAll();
      if (this.workers.size === 0) this.onEmpty?.();
    } else if (this.waiting > 0) this.dispatch();
  }

  failedToStart(outcome: Outcome): void {
    for (let count = 0; count < this.jobsPerThread; count++) {
      (takeFirst(this.ordinary) ?? takeFirst(this.prefetched))?.end(outcome);
    }
  }

  exited(worker: Worker, unstarted: readonly TrackedJob[]): void {
    this.workers.delete(worker);
    for (const job of unstarted) job.thread = undefined;
    for (const queue of unstarted.length > 0 ? [this.ordinary, this.prefetched] : []) {
      const jobs = [...unstarted.filter((job) => this.queueOf(job) === queue), ...queue];
      queue.clear();
      for (const job of jobs) queue.add(job);
    }
  }

  private dispatch(): void {
    let busy = 0;
    for (const worker of this.workers) if (worker.jobs.size > 0) busy++;
    for (const worker of this.workers) {
      if (worker.state !== 'ready' || worker.jobs.size >= this.jobsPerThread || !worker.host.usable) continue;
      while (worker.jobs.size < this.jobsPerThread) {
        const job = takeFirst(this.ordinary) ?? (busy < this.threads ? takeFirst(this.prefetched) : undefined);
        if (!job) return;
        if (worker.jobs.size === 0) busy++;
        worker.run(job);
      }
    }
    const forOrdinary = Math.ceil(this.ordinary.size / this.jobsPerThread);
    const forAll = Math.ceil(this.waiting / this.jobsPerThread);
    this.prepareWorkers(Math.max(forOrdinary, Math.min(forAll, this.threads - busy)));
  }

  /** Sees to it that this many workers are on their way to being ready. */
  private prepareWorkers(count: number): void {
    if (count <= 0) return;
    const inState = (state: Worker['state']): Worker[] =>
      [...this.workers].filter((worker) => worker.state === state && worker.host.usable);
    let missing = count - inState('settingUp').length;
    for (const worker of inState('loaded')) if (missing-- > 0) worker.setUp();
    for (missing -= inState('loading').length; missing > 0; missing--) {
      const host = this.options.findHost();
      if (!host) {
        this.recallAll();
        return;
      }
      this.workers.add(new Worker(host, this));
    }
  }

  private queueOf(job: TrackedJob): Set<TrackedJob> {
    return job.assignment.prefetched ? this.prefetched : this.ordinary;
  }
}

function takeFirst(queue: Set<TrackedJob>): TrackedJob | undefined {
  const job = queue.size > 0 ? queue.values().next().value : undefined;
  if (job) queue.delete(job);
  return job;
}
