import { SYSTEM } from '../../model/caller.js';
import type { Run } from '../../model/run.js';
import { secretTexts } from '../../model/secrets.js';
import type { TaskSpec } from '../../model/task-spec.js';
import type { Assignment } from '../../runner/contract.js';
import type { DeployedTask } from '../deployment/deployed-task.js';
import { storedInput } from '../runs/candidate.js';
import type { Transaction } from '../transaction/transaction.js';

/** Stores a queued run as running on this node. */
export function claim(tx: Transaction, run: Run, spec: TaskSpec): Run {
  const startedAt = Math.max(tx.now, run.createdAt);
  const patch = {
    state: 'running',
    readyQueue: undefined,
    node: tx.node,
    attempt: run.attempt + 1,
    startedAt: run.startedAt ?? startedAt,
    attemptStartedAt: startedAt,
    version: spec.version,
    resumable: spec.resumable || undefined,
    idempotent: spec.idempotent || undefined,
    leaseMs: spec.leaseMs,
    retry: spec.retry,
  } as const;
  return tx.change(run, patch, SYSTEM, { action: 'run.claim' });
}

/** What a run's code is given. Where another version accepted the input, this one's defaults and secrets apply too. */
export function inputOf(
  tx: Transaction,
  task: DeployedTask,
  version: string,
  run: Run,
): Pick<Assignment, 'input' | 'secrets'> {
  const stored = storedInput(tx.keyring, run);
  const fit =
    run.inputVersion === version ? undefined : task.version(version)?.fit(stored, task.version(run.inputVersion));
  const { input, secretInput } = fit && fit.problem === undefined ? fit : stored;
  if (secretInput === undefined) return { input };
  return { input: secretInput, secrets: secretTexts(JSON.parse(secretInput), JSON.parse(input)) };
}
