import type { Logger } from 'pino';
import { MAX_RUNS_PER_SHARED_THREAD, type Outcome } from '../contract.js';
import { UNSTARTED } from '../outcomes.js';
import type { ThreadConfig } from '../protocol.js';
import type { TrackedJob } from './tracked-job.js';
import { type ThreadHost, Worker, type WorkerOwner } from './worker.js';

/** The most work that a thread is sent at once. */
const GROUP_MS = 1;
const MAX_GROUP = 64;
/**
 * A job that outlasts its grace may end just before the kill arrives, which would then hit the next job in its thread. So
 * jobs are grouped only if the grace leaves ample time to take those back first.
 */
const MIN_GRACE_MS = 200;
/** The weight of the latest job in the average of their lengths. */
const LATEST_WEIGHT = 1 / 16;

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
 * A job waits here, in the node, until a worker is ready and has room, so it can be recalled at once and survives its
 * runner. An ordinary job waits only for a thread to load. A prefetched one also waits while the pool occupies all the
 * threads that the scheduler allows it, and takes the first that falls free without waiting for a commit.
 *
 * Waking a thread whose caches are cold costs ten times as much as a very short job. So while jobs are that short, a
 * thread is sent about a millisecond's worth at once, and runs them in turn. If one of them turns out slow, those behind
 * it are taken back and get their own threads, which the scheduler has kept free for them.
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
  private readonly maxGroup: number;
  private threads = 1;
  private averageMs = GROUP_MS;
  private closing?: Promise<void>;
  private onEmpty?: () => void;

  constructor(private readonly options: PoolOptions) {
    this.config = options.config;
    this.logger = options.logger;
    this.loadTimeoutMs = options.loadTimeoutMs;
    this.jobsPerThread = this.config.isolation === 'shared' ? MAX_RUNS_PER_SHARED_THREAD : 1;
    this.maxGroup = this.config.graceMs < MIN_GRACE_MS ? 1 : MAX_GROUP;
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

  took(ms: number): void {
    // One job that the system held up must not outweigh the rest.
    this.averageMs += (Math.min(ms, 2 * GROUP_MS) - this.averageMs) * LATEST_WEIGHT;
  }

  heldUp(): void {
    this.averageMs = GROUP_MS;
  }

  requeue(returned: readonly TrackedJob[]): void {
    for (const job of returned) job.thread = job.place = undefined;
    for (const job of returned) if (job.withdrawn) job.end(UNSTARTED);
    const unstarted = returned.filter((job) => !job.withdrawn);
    if (unstarted.length === 0) return;
    const inOrder = [...unstarted, ...this.ordinary, ...this.prefetched].sort((a, b) => a.id - b.id);
    this.ordinary.clear();
    this.prefetched.clear();
    for (const job of inOrder) this.queueOf(job).add(job);
  }

  private dispatch(): void {
    const group = Math.max(1, Math.min(Math.floor(GROUP_MS / this.averageMs), this.maxGroup));
    const isShared = this.config.isolation === 'shared';
    const room = isShared ? this.jobsPerThread : group;
    let busy = 0;
    for (const worker of this.workers) if (worker.jobs.size > 0) busy++;
    for (const worker of this.workers) {
      const { state, jobs, queue, host } = worker;
      if (state !== 'ready' || jobs.size >= room || !host.usable || (!isShared && queue.isHeldUp)) continue;
      while (jobs.size < room) {
        const mayPrefetch = busy < this.threads || jobs.size > 0;
        const job = takeFirst(this.ordinary) ?? (mayPrefetch ? takeFirst(this.prefetched) : undefined);
        if (!job) break;
        if (jobs.size === 0) busy++;
        worker.run(job);
      }
      if (this.waiting === 0) return;
    }
    const forOrdinary = Math.ceil(this.ordinary.size / room);
    const forAll = Math.ceil(this.waiting / room);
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

  private recallAll(): void {
    for (const job of [...this.ordinary, ...this.prefetched]) this.recall(job);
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
