import type { Run } from '../../model/run.js';
import type { EngineCalls } from '../../runner/contract.js';
import type { Transaction } from '../transaction/transaction.js';
import type { Execution } from './execution.js';

export interface CallContext {
  readonly tx: Transaction;
  readonly execution: Execution;
  /** As the transaction has it now. */
  readonly run: Run;
  /** Whether the node is shutting down. */
  readonly draining: boolean;
}

type Handlers = {
  readonly [Name in keyof EngineCalls]: (
    context: CallContext,
    ...args: Parameters<EngineCalls[Name]>
  ) => ReturnType<EngineCalls[Name]> | Promise<ReturnType<EngineCalls[Name]>>;
};

/**
 * What a run's code can ask of the engine. The code gets the answer once the transaction is committed. A handler is
 * called again if that commit was in doubt, so it must notice what has been stored already. To refuse, it throws a
 * ServiceError before it changes anything.
 */
export const CALLS: Handlers = {
  save({ tx, execution, run, draining }, { checkpoint, steps }) {
    const key = run.savedKey ?? run.id;
    const firstStep = run.savedSteps ?? 0;
    const savedSteps = execution.savedSteps + steps.length;
    tx.saves.push({ key, checkpoint, firstStep, steps: steps.slice(firstStep - execution.savedSteps) });
    tx.weight += steps.reduce((weight, step) => weight + step.length, checkpoint?.length ?? 0);
    tx.amend(run, { savedKey: key, savedSteps, nodeDeaths: undefined });
    tx.afterCommit(() => {
      execution.savedSteps = savedSteps;
    });
    return run.resumable && (draining || run.stop?.kind === 'pause') ? 'yield' : 'continue';
  },
};
