import { hash } from 'node:crypto';
import type { CheckedInput } from '../../model/batch.js';
import { canonicalJson, digest, type JsonObject } from '../../model/json.js';
import type { TaskSpec } from '../../model/task-spec.js';
import type { Note } from '../turn/turn.js';

const AUDITED_INPUT_LENGTH = 64 * 1024;

/** A checked input, with the keys that admission decides by. */
export interface Candidate extends CheckedInput {
  readonly spec: TaskSpec;
  /** The same for identical inputs of one task. It covers secrets, so it never leaves the store. */
  readonly identity: string;
  readonly dedupKey?: string;
  readonly concurrencyKey?: string;
}

export function candidateOf(spec: TaskSpec, { input, secretInput }: CheckedInput): Candidate {
  const value = JSON.parse(secretInput ?? input) as JsonObject;
  const identity = identityOf(spec.name, value);
  const field = spec.concurrencyKey;
  const keyValue = field !== undefined && Object.hasOwn(value, field) ? value[field] : undefined;
  return {
    spec,
    input,
    secretInput,
    identity,
    dedupKey: spec.dedup ? identity : undefined,
    concurrencyKey: field === undefined ? undefined : digest(canonicalJson(keyValue ?? null)),
  };
}

export function identityOf(task: string, input: JsonObject): string {
  return digest(`${task}\n${canonicalJson(input)}`);
}

/** The trail outlives the runs, so it holds the masked input itself, or the digest of a large one. */
export function noteWithInput(note: Omit<Note, 'input'>, input: string): Note {
  const { action, outcome, detail } = note;
  if (input.length <= AUDITED_INPUT_LENGTH) return { action, outcome, detail, input };
  return { action, outcome, detail: `${detail ? `${detail}; ` : ''}input SHA-256 ${hash('sha256', input)}` };
}
