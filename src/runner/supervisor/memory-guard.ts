import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import type { Outcome } from '../contract.js';
import { failed } from '../outcomes.js';
import { descendantBytes, residentBytes } from '../process-tree.js';
import type { MemoryGauge } from './cgroup.js';
import type { Runner } from './runner.js';

const THRESHOLD = 0.9;
/** Stopping less than this share of the limit would not help, as when the node itself holds the memory. */
const MIN_SHARE = 0.05;
/** About as fast as code can fill memory. The next check comes before that could reach the threshold. */
const BYTES_PER_MS = 2 * 2 ** 20;
const MIN_CHECK_MS = 10;
const MAX_CHECK_MS = 1000;
/** What a thread costs outside its heap. */
const THREAD_BYTES = 8 * 2 ** 20;

/** A thread or a whole runner that could be stopped. */
interface Holder {
  readonly bytes: number;
  readonly tasks: readonly string[];
  /** Resolves once its memory is given back. */
  stop(outcome: Outcome): Promise<unknown>;
}

/**
 * Keeps the container under its memory limit, since Kubernetes answers a breach by killing all of it, the node too.
 * Near the limit, it stops the thread that holds the most. Memory that no thread accounts for, such as a native add-on's,
 * counts against the runner as a whole.
 */
export class MemoryGuard {
  private timer?: NodeJS.Timeout;
  private closed = false;

  constructor(
    private readonly gauge: MemoryGauge,
    private readonly runners: () => Iterable<Runner>,
    private readonly logger: Logger,
  ) {
    void this.check();
  }

  close(): void {
    this.closed = true;
    clearTimeout(this.timer);
  }

  private headroom(): number {
    return this.gauge.limitBytes * THRESHOLD - this.gauge.usedBytes();
  }

  private async check(): Promise<void> {
    const headroom = this.headroom();
    let waitMs = Math.min(Math.max(headroom / BYTES_PER_MS, MIN_CHECK_MS), MAX_CHECK_MS);
    if (headroom < 0 && !(await this.stopLargest())) waitMs = MAX_CHECK_MS / 10;
    if (!this.closed) this.timer = setTimeout(() => this.check(), waitMs).unref();
  }

  private async stopLargest(): Promise<boolean> {
    const holders = await Promise.all([...this.runners()].map(holdersIn));
    const [largest] = holders.flat().sort((a, b) => b.bytes - a.bytes);
    const { limitBytes } = this.gauge;
    if (!largest || largest.bytes < limitBytes * MIN_SHARE || this.headroom() >= 0) return false;
    const [heldMb, limitMb] = [largest.bytes, limitBytes].map((bytes) => Math.round(bytes / 2 ** 20));
    this.logger.warn(
      { tasks: largest.tasks, heldMb, limitMb },
      'memory is running out, so its largest holder is stopped',
    );
    const message = `The container was about to run out of memory, so the code that held the most was stopped: ${heldMb} MiB of the limit of ${limitMb} MiB. Hold less at once, run fewer at a time, or raise the limit`;
    await largest.stop(failed({ name: 'OutOfMemoryError', message }));
    return true;
  }
}

async function holdersIn(runner: Runner): Promise<Holder[]> {
  const { pid } = runner;
  if (pid === undefined) return [];
  const workers = [...runner.workers.values()];
  // A frozen runner does not answer, and must not keep the others from being judged.
  const measured =
    workers.length > 1
      ? await Promise.race([runner.measureThreads(), sleep(1000, undefined, { ref: false })])
      : undefined;
  const threads = (measured ? workers : []).map(
    (worker): Holder => ({
      bytes: measured?.[worker.key] ?? 0,
      tasks: [worker.config.task],
      async stop(outcome) {
        worker.kill(outcome);
        while (runner.workers.has(worker.key)) await sleep(MIN_CHECK_MS);
      },
    }),
  );
  const accounted = threads.reduce((sum, { bytes }) => sum + bytes + THREAD_BYTES, 0);
  const whole: Holder = {
    bytes: residentBytes(pid) + descendantBytes(pid) - accounted,
    tasks: [...new Set(workers.map((worker) => worker.config.task))],
    stop(outcome) {
      runner.kill(outcome);
      return runner.finished;
    },
  };
  return [...threads, whole];
}
