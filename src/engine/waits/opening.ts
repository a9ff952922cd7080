import { ServiceError } from '../../model/errors.js';
import type { Run } from '../../model/run.js';
import { MAX_STEP_BYTES } from '../../model/saved-state.js';
import { MAX_OPEN_WAITS, type OpenWait } from '../../model/waits.js';
import { aboutRun } from '../runs/wrong-state.js';
import { isRefusal } from '../transaction/command-queue.js';
import type { Transaction } from '../transaction/transaction.js';
import { endWait, TOO_MUCH } from './ending.js';

export function openWait(tx: Transaction, run: Run, wait: OpenWait): Run {
  return tx.amend(run, { waits: [...(run.waits ?? []), wait], nodeDeaths: undefined });
}

export function openWaitNamed(run: Run, name: string): OpenWait | undefined {
  return run.waits?.find((wait) => wait.name === name);
}

/**
 * Does the work of starting a wait. If that is refused, the wait ends with the refusal, so that a replay meets the same
 * error. `attempted` is what the audit trail then says was refused.
 */
export async function startWait(
  tx: Transaction,
  run: Run,
  name: string,
  attempted: string,
  start: () => unknown,
): Promise<void> {
  // Neither of these is stored: a retry of the run should get past them.
  if (run.stop?.kind === 'cancel')
    throw new ServiceError('failed_precondition', 'WRONG_STATE', 'the run is being cancelled');
  if ((run.settledWaitBytes ?? 0) > MAX_STEP_BYTES)
    throw new ServiceError('resource_exhausted', 'TOO_MANY_WAITS', TOO_MUCH.message);
  try {
    if ((run.waits?.length ?? 0) >= MAX_OPEN_WAITS && !openWaitNamed(run, name)) {
      const message = `a run may have ${MAX_OPEN_WAITS} waits open at once: start that many children with ctx.map`;
      throw new ServiceError('resource_exhausted', 'TOO_MANY_WAITS', message);
    }
    await start();
  } catch (error) {
    if (!isRefusal(error)) throw error;
    const { message, reason: code } = error;
    tx.audit({ actor: run.actor }, { action: attempted, outcome: 'refused', detail: message }, aboutRun(run));
    endWait(tx, tx.runs.peek(run.id) as Run, { name }, { error: { name: 'WaitError', message, code } });
  }
}
