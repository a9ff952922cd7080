import { SYSTEM } from '../../model/caller.js';
import type { Run } from '../../model/run.js';
import { secretTexts } from '../../model/secrets.js';
import type { TaskSpec } from '../../model/task-spec.js';
import type { Assignment } from '../../runner/contract.js';
import type { TaskVersion } from '../deployment/task-version.js';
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
export function inputOf(tx: Transaction, run: Run, version: TaskVersion): Pick<Assignment, 'input' | 'secrets'> {
  const stored = run.secretInput === undefined ? run.input : tx.keyring.unseal(run.secretInput);
  const secrets = run.secretInput === undefined ? undefined : secretsIn(stored, run.input);
  const completed = run.inputVersion === version.spec.version ? undefined : version.complete(stored);
  if (!completed) return { input: stored, secrets };
  const { input, secretInput } = completed;
  if (secretInput === undefined) return { input, secrets };
  return { input: secretInput, secrets: [...(secrets ?? []), ...secretsIn(secretInput, input)] };
}

function secretsIn(whole: string, masked: string): string[] {
  return secretTexts(JSON.parse(whole), JSON.parse(masked));
}
