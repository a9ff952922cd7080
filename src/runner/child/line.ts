import { Claims } from '../claims.js';
import type { Job, ThreadCommand } from '../protocol.js';
import { SeatedJob } from './seated-job.js';

/** A seat's jobs in order of arrival, and the certain knowledge of which have started. */
export class Line {
  readonly claims = new Claims();
  private readonly jobs = new Map<number, SeatedJob>();
  private readonly unposted = new Set<SeatedJob>();

  get size(): number {
    return this.jobs.size;
  }

  get first(): SeatedJob | undefined {
    return this.jobs.values().next().value;
  }

  get(id: number): SeatedJob | undefined {
    return this.jobs.get(id);
  }

  all(): SeatedJob[] {
    return [...this.jobs.values()];
  }

  add(job: Job): void {
    const seated = new SeatedJob(job);
    this.jobs.set(job.id, seated);
    this.unposted.add(seated);
  }

  remove(seated: SeatedJob): void {
    seated.setAlarm(undefined);
    if (seated.cell !== undefined) this.claims.release(seated.cell);
    this.jobs.delete(seated.job.id);
    this.unposted.delete(seated);
  }

  /** The message that gives a thread every job that it does not have yet. */
  offerStrip(): ThreadCommand | undefined {
    if (this.unposted.size === 0) return undefined;
    const jobs: Job[] = [];
    const cells: number[] = [];
    for (const seated of this.unposted) {
      seated.cell = this.claims.offer(seated.job.id);
      jobs.push(seated.job);
      cells.push(seated.cell);
    }
    this.unposted.clear();
    return ['run', jobs, cells];
  }

  hasStarted({ cell, job }: SeatedJob): boolean {
    return cell !== undefined && !this.claims.isOnOffer(cell, job.id);
  }

  /** Makes sure that a job does not start until it is offered again. False if it has started. */
  takeBack(seated: SeatedJob): boolean {
    if (seated.cell !== undefined) {
      if (!this.claims.claim(seated.cell, seated.job.id)) return false;
      this.claims.release(seated.cell);
      seated.cell = undefined;
    }
    this.unposted.add(seated);
    return true;
  }

  /** Takes back all that it can, and returns the jobs that have started. */
  takeBackAll(): SeatedJob[] {
    const all = this.all();
    // Last first, so that the thread never skips a job and starts a later one.
    const started = new Set(all.toReversed().filter((seated) => !this.takeBack(seated)));
    this.unposted.clear();
    for (const seated of all) if (!started.has(seated)) this.unposted.add(seated);
    return all.filter((seated) => started.has(seated));
  }
}
