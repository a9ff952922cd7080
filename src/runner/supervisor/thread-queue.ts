import { monotonicMs } from '../../model/clock.js';
import { Alarm } from '../alarm.js';
import type { TrackedJob } from './tracked-job.js';

/** How long a job may wait behind others before it is taken back, for another thread. */
const PATIENCE_MS = 20;

/** The node's view of the jobs that were sent to a thread before it was free. */
export class ThreadQueue {
  private lastPlace = 0;
  private askedThrough = 0;
  private alarm?: Alarm;

  /** @param bar Asks the runner to bar the jobs up to a place. Its answer says which had not started. */
  constructor(
    private readonly jobs: ReadonlyMap<number, TrackedJob>,
    private readonly bar: (last: number) => void,
  ) {}

  /** Whether the thread's oldest job was sent so long ago that no more should wait behind it. */
  get isHeldUp(): boolean {
    const [oldest] = this.jobs.values();
    return oldest !== undefined && monotonicMs() - oldest.sentAt >= PATIENCE_MS;
  }

  nextPlace(): number {
    this.alarm ??= Alarm.after(PATIENCE_MS, () => this.check());
    return ++this.lastPlace;
  }

  /** Asks for all the jobs that still wait in the thread. */
  takeBack(): void {
    if (this.askedThrough === this.lastPlace) return;
    this.askedThrough = this.lastPlace;
    this.bar(this.lastPlace);
  }

  /** Sockets are read before an immediate runs, so a node that was busy does not blame the thread. */
  private check(): void {
    setImmediate(() => {
      this.alarm = undefined;
      const oldest = [...this.jobs.values()].find((job) => (job.place ?? 0) > this.askedThrough);
      if (!oldest) return;
      const dueAt = oldest.sentAt + PATIENCE_MS;
      if (dueAt > monotonicMs()) this.alarm = new Alarm(dueAt, () => this.check());
      else this.takeBack();
    });
  }
}
