import { randomUUID } from 'node:crypto';
import { closeSync, openSync, readSync, unlinkSync, writeSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** Where a runner finds the file. */
const INHERITED_FD = 4;
const mark = new Float64Array(1);

/**
 * A nameless file that holds the last job to start in each seat of a runner. Memory dies with a runner that crashes, and
 * without this the node would have to count every job that only waited there as started.
 */
export class StartMarks {
  private constructor(readonly fd: number) {}

  /** Gives nothing where the temporary folder is not writable. */
  static open(): StartMarks | undefined {
    const path = join(tmpdir(), `taskwarden-${randomUUID()}`);
    try {
      const fd = openSync(path, 'wx+', 0o600);
      unlinkSync(path);
      return new StartMarks(fd);
    } catch {
      return undefined;
    }
  }

  lastStarted(seat: number): number {
    mark[0] = 0;
    readSync(this.fd, mark, 0, mark.byteLength, seat * mark.byteLength);
    return mark[0];
  }

  close(): void {
    closeSync(this.fd);
  }
}

/** Called in a thread. If it returns false, the job must not start. */
export function markStart(seat: number, job: number): boolean {
  mark[0] = job;
  try {
    return writeSync(INHERITED_FD, mark, 0, mark.byteLength, seat * mark.byteLength) === mark.byteLength;
  } catch {
    return false;
  }
}
