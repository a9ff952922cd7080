import type { AttemptStatus } from '../../model/reports.js';
import type { Run } from '../../model/run.js';
import { copyRun } from '../../model/run-copy.js';
import type { StoreReader } from '../../store/store.js';

/** A running run with the progress that its attempt has reported. Its record has that only once the attempt ends. */
export function withStatus(run: Run, status: AttemptStatus | undefined): Run {
  if (run.state !== 'running' || status?.attempt !== run.attempt) return run;
  const { progress, progressRevision } = status;
  return progressRevision > (run.progressRevision ?? 0) ? copyRun(run, { progress, progressRevision }) : run;
}

export async function withProgress(store: StoreReader, runs: readonly Run[]): Promise<readonly Run[]> {
  const running = runs.filter(({ state }) => state === 'running').map(({ id }) => id);
  if (running.length === 0) return runs;
  const statuses = new Map((await store.statuses(running)).map((status) => [status.runId, status]));
  return runs.map((run) => withStatus(run, statuses.get(run.id)));
}
