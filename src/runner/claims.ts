import { MAX_JOBS_PER_SEAT } from './protocol.js';

/**
 * Memory that a runner shares with one thread, with a cell for each job that it has posted. The thread claims a job to
 * start it and the runner claims it to take it back. Only one succeeds, even if the thread is blocked or dead.
 */
export class Claims {
  private readonly cells: Int32Array;
  private readonly free: number[] = [];
  private used = 0;

  constructor(readonly memory = new SharedArrayBuffer(MAX_JOBS_PER_SEAT * Int32Array.BYTES_PER_ELEMENT)) {
    this.cells = new Int32Array(memory);
  }

  /** Returns the job's cell. */
  offer(job: number): number {
    const cell = this.free.pop() ?? this.used++;
    Atomics.store(this.cells, cell, stamp(job));
    return cell;
  }

  isOnOffer(cell: number, job: number): boolean {
    return Atomics.load(this.cells, cell) === stamp(job);
  }

  claim(cell: number, job: number): boolean {
    return Atomics.compareExchange(this.cells, cell, stamp(job), 0) === stamp(job);
  }

  release(cell: number): void {
    this.free.push(cell);
  }
}

/** Tells a job from the next user of its cell. Never 0. */
function stamp(job: number): number {
  return (job % 2 ** 30) + 1;
}
