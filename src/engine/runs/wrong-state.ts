import { ServiceError } from '../../model/errors.js';
import type { Run } from '../../model/run.js';
import type { About } from '../transaction/audit-log.js';

/** For an audit event that concerns a run and does not change it. */
export function aboutRun(run: Run): About {
  return { task: run.task, version: run.version, runId: run.id, batchId: run.batchId };
}

export function wrongState(run: Run, rule: string): ServiceError {
  const state = run.stop?.kind === 'cancel' ? 'being cancelled' : run.state.replace('_', ' ');
  const metadata = { run_id: run.id, state: run.state };
  return new ServiceError('failed_precondition', 'WRONG_STATE', `run ${run.id} is ${state}: ${rule}`, { metadata });
}
