/**
 * A run's document is replaced at each change of its state, so a large input, secret input or result is kept apart, in
 * `run_payloads`, and written once. Such a document never changes: an input that is rewritten gets another key. It is
 * stored before the run that refers to it, and removed after that run has stopped referring to it.
 */
import type { Collection } from 'mongodb';
import { isFinal, type Run, runWeight } from '../../model/run.js';
import { badRecord } from '../failures.js';
import type { Commit } from '../store.js';
import type { Stored } from './schema.js';

export const INLINE_CHARACTERS = 1024;
export const PAYLOAD_FIELDS = ['input', 'secretInput', 'result'] as const;

export interface Payload {
  readonly id: string;
  readonly text: string;
}

interface Reference {
  readonly field: (typeof PAYLOAD_FIELDS)[number];
  readonly id: string;
  readonly length: number;
}

/** A run without its large payloads. */
export type SlimRun = Omit<Run, 'input'> & { readonly input?: string; readonly _payloads?: readonly Reference[] };

export interface SlimRuns {
  readonly newRuns: readonly SlimRun[];
  readonly changedRuns: readonly SlimRun[];
  /** Those that are not stored yet. */
  readonly payloads: readonly Payload[];
}

export function splitRun(run: Run): { readonly slim: SlimRun; readonly payloads: readonly Payload[] } {
  let slim: SlimRun = run;
  const payloads: Payload[] = [];
  for (const field of PAYLOAD_FIELDS) {
    const text = run[field];
    if (text === undefined || text.length <= INLINE_CHARACTERS) continue;
    const id = `${run.id}:${field}:${field === 'result' ? 0 : (run.inputRevision ?? 0)}`;
    slim = { ...slim, [field]: undefined, _payloads: [...(slim._payloads ?? []), { field, id, length: text.length }] };
    payloads.push({ id, text });
  }
  return { slim, payloads };
}

/** Takes the large payloads out of a commit's runs, and drops those that are stored already. */
export async function splitRuns(collection: Collection<Stored>, commit: Commit): Promise<SlimRuns> {
  const payloads: Payload[] = [];
  const doubtful: Payload[] = [];
  const newRuns = commit.newRuns.map((run) => {
    const split = splitRun(run);
    payloads.push(...split.payloads);
    return split.slim;
  });
  const changedRuns = commit.changedRuns.map((run) => {
    const split = splitRun(run);
    // Only the store can tell whether a result is new, and whether a finished run has been pruned since it was read.
    const mayLack = isFinal(run.state) || run.result !== undefined || run.inputRevision === commit.head.commit;
    if (mayLack) doubtful.push(...split.payloads);
    return split.slim;
  });
  const stored = await read(collection, doubtful, { _id: 1 });
  return { newRuns, changedRuns, payloads: [...payloads, ...doubtful.filter(({ id }) => !stored.has(id))] };
}

/** Resolves to the runs with their payloads, or to the first run that lacks one. */
export async function joinRuns(
  collection: Collection<Stored>,
  runs: readonly SlimRun[],
): Promise<Run[] | { readonly incomplete: SlimRun }> {
  const texts = await read(
    collection,
    runs.flatMap((run) => run._payloads ?? []),
    { text: 1 },
  );
  const whole: Run[] = [];
  for (const slim of runs) {
    let run = slim;
    for (const { field, id } of slim._payloads ?? []) {
      if (!texts.has(id)) return { incomplete: slim };
      const { _payloads, ...rest } = run;
      run = { ...rest, [field]: texts.get(id) };
    }
    if (typeof run.input !== 'string') throw badRecord('its input is not text', { runId: run.id, task: run.task });
    whole.push(run as Run);
  }
  return whole;
}

/** What `runWeight` gives for the whole run. */
export function slimRunWeight(run: SlimRun): number {
  const inline = runWeight(typeof run.input === 'string' ? (run as Run) : { ...run, input: '' });
  return (run._payloads ?? []).reduce((weight, { length }) => weight + length, inline);
}

async function read(
  collection: Collection<Stored>,
  wanted: readonly { readonly id: string }[],
  projection: Readonly<Record<string, 1>>,
): Promise<Map<unknown, string>> {
  if (wanted.length === 0) return new Map();
  const filter = { _id: { $in: wanted.map(({ id }) => id) } };
  const found = await collection.find(filter, { projection, batchSize: wanted.length + 1 }).toArray();
  return new Map(found.map(({ _id, text }) => [_id, text]));
}
