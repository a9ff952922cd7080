import type { AttemptStatus } from '../../model/reports.js';

const MAX_RUNS = 20_000;

/** The latest progress of the runs that have lately reported any, for those who watch many runs at once. */
export class RecentProgress {
  /** Rises with each report. A watcher keeps the last one that it has been sent. */
  serial = 0;
  /** Oldest first. */
  private readonly byRun = new Map<string, { readonly status: AttemptStatus; readonly serial: number }>();

  /** False if the status brings no new progress. */
  add(status: AttemptStatus): boolean {
    const { byRun } = this;
    const known = byRun.get(status.runId)?.status;
    if (!status.progress || (known && known.progressRevision >= status.progressRevision)) return false;
    byRun.delete(status.runId);
    byRun.set(status.runId, { status, serial: ++this.serial });
    if (byRun.size > MAX_RUNS) byRun.delete(byRun.keys().next().value as string);
    return true;
  }

  get(runId: string): AttemptStatus | undefined {
    return this.byRun.get(runId)?.status;
  }

  since(serial: number): AttemptStatus[] {
    if (serial >= this.serial) return [];
    return [...this.byRun.values()].filter((entry) => entry.serial > serial).map(({ status }) => status);
  }

  forget(runId: string): void {
    this.byRun.delete(runId);
  }
}
