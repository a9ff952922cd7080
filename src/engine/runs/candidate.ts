import { hash } from 'node:crypto';
import type { CheckedInput } from '../../model/batch.js';
import { canonicalJson, digest, type Json, type JsonObject } from '../../model/json.js';
import type { Run } from '../../model/run.js';
import type { DeployedTask } from '../deployment/deployed-task.js';
import type { Keyring } from '../deployment/keyring.js';
import type { Note } from '../transaction/audit-log.js';

const AUDITED_INPUT_LENGTH = 64 * 1024;

/** A checked input, with the keys that admission decides by. Its `secretInput` is in the clear. */
export interface Candidate extends CheckedInput {
  readonly task: string;
  /** The version that accepted it, where that is known. */
  readonly version: string | undefined;
  /** The same for identical inputs of one task. It covers secrets, so it never leaves the store. */
  readonly identity: string;
  readonly concurrencyKey?: string;
  readonly rateKey?: string;
}

/** A run's input, with its secrets in the clear. */
export function storedInput(keyring: Keyring, { input, secretInput }: Run): CheckedInput {
  return { input, secretInput: secretInput && keyring.unseal(secretInput) };
}

/** Checks a caller's input. */
export function acceptInput(task: DeployedTask, keyring: Keyring, value: JsonObject): Candidate {
  const { version, checked } = task.accept(value);
  return candidateOf(task, keyring, version.spec.version, checked);
}

export function candidateOf(
  task: DeployedTask,
  keyring: Keyring,
  version: string | undefined,
  { input, secretInput }: CheckedInput,
): Candidate {
  const value = JSON.parse(secretInput ?? input) as JsonObject;
  const text = identityText(task.name, value);
  const identity = secretInput === undefined ? digest(text) : keyring.digest(text);
  const keyOf = (field: string | undefined): string | undefined => {
    if (field === undefined) return undefined;
    const key = fieldText(value, field);
    const isSecret = secretInput !== undefined && key !== fieldText(JSON.parse(input), field);
    return isSecret ? keyring.digest(key) : digest(key);
  };
  const concurrencyKey = keyOf(task.newest.spec.concurrencyKey);
  return {
    task: task.name,
    version,
    input,
    secretInput,
    identity,
    concurrencyKey,
    rateKey: keyOf(task.policy.rate?.key),
  };
}

export function identityText(task: string, input: Json): string {
  return `${task}\n${canonicalJson(input)}`;
}

function fieldText(value: JsonObject, field: string): string {
  return canonicalJson(Object.hasOwn(value, field) ? (value[field] ?? null) : null);
}

/** The trail outlives the runs, so it holds the masked input itself, or the digest of a large one. */
export function noteWithInput(note: Omit<Note, 'input'>, input: string): Note {
  const { action, outcome, detail } = note;
  if (input.length <= AUDITED_INPUT_LENGTH) return { action, outcome, detail, input };
  return { action, outcome, detail: `${detail ? `${detail}; ` : ''}input SHA-256 ${hash('sha256', input)}` };
}
