import type { Caller } from '../../model/caller.js';
import { newId, serialOf, sortable } from '../../model/ids.js';
import { isFinal, type Run, type Saved } from '../../model/run.js';
import type { TaskSpec } from '../../model/task-spec.js';
import type { Turn } from '../turn/turn.js';
import { assertRoom } from './busy-rule.js';
import { type Candidate, noteWithInput } from './candidate.js';

export interface Terms {
  readonly action: string;
  readonly priority?: number;
  readonly timeoutMs?: number;
  readonly retryOf?: string;
  readonly saved?: Saved;
  readonly batchId?: string;
  readonly batchIndex?: number;
  readonly batchKey?: string;
}

export interface Admitted {
  readonly run: Run;
  readonly deduplicated: boolean;
}

/** An identical input joins; otherwise the busy rule applies. The candidate's dedup key must be loaded. */
export async function admit(turn: Turn, caller: Caller, candidate: Candidate, terms: Terms): Promise<Admitted> {
  const twin = findTwin(turn, candidate);
  if (twin) {
    const detail = isFinal(twin.state) ? 'reused the kept result of an identical input' : 'joined an identical input';
    auditJoin(turn, caller, twin, { action: terms.action, detail });
    return { run: twin, deduplicated: true };
  }
  await assertRoom(turn, candidate);
  return { run: createRun(turn, caller, candidate, terms), deduplicated: false };
}

/** The run that an identical input may join, or whose result it may reuse. */
export function findTwin(turn: Turn, { spec, dedupKey }: Candidate): Run | undefined {
  if (!dedupKey) return undefined;
  for (const run of turn.runs.withKey('dedupKey', dedupKey)) {
    if (!isFinal(run.state)) {
      if (run.stop?.kind !== 'cancel') return run;
    } else if (run.version === spec.version && turn.now < (run.finishedAt ?? 0) + (spec.keepMs ?? 0)) {
      return run;
    } else {
      turn.amend(run, { dedupKey: undefined });
    }
  }
  return undefined;
}

export function auditJoin(
  turn: Turn,
  caller: Caller,
  run: Run,
  { action, detail, batchId }: { action: string; detail: string; batchId?: string },
): void {
  const about = { task: run.task, version: run.version, runId: run.id, batchId };
  turn.audit(caller, noteWithInput({ action, outcome: 'joined', detail }, run.input), about);
}

/** Call it only once `findTwin` has found nothing. */
export function createRun(turn: Turn, caller: Caller, candidate: Candidate, terms: Terms): Run {
  const { spec, dedupKey } = candidate;
  const serial = turn.serial();
  const id = newId(serial);
  // What still holds the key is being cancelled. The same input must not run twice at once, so this run waits for it.
  const [stopping] = dedupKey ? turn.runs.withKey('dedupKey', dedupKey) : [];
  if (stopping) turn.amend(stopping, { successor: id });
  const run = {
    id,
    task: spec.name,
    state: spec.approval ? ('awaiting_approval' as const) : ('queued' as const),
    revision: 0,
    sequence: 0,
    input: candidate.input,
    secretInput: candidate.secretInput,
    result: undefined,
    error: undefined,
    saved: terms.saved,
    actor: caller.actor,
    reason: caller.reason,
    trace: caller.trace,
    version: spec.version,
    priority: terms.priority ?? 0,
    timeoutMs: terms.timeoutMs,
    createdAt: turn.now,
    attempt: 0,
    rank: rankOf(spec, serial, terms),
    readyQueue: spec.approval || stopping ? undefined : spec.name,
    concurrencyKey: candidate.concurrencyKey,
    dedupKey,
    batchId: terms.batchId,
    batchIndex: terms.batchIndex,
    batchKey: terms.batchKey,
    retryOf: terms.retryOf,
    // With the fields that every run comes to have, all its records share one shape, and are much quicker to copy.
    node: undefined,
    startedAt: undefined,
    attemptStartedAt: undefined,
    resumable: undefined,
    retry: undefined,
    attempts: undefined,
    finishedAt: undefined,
    dueAt: undefined,
    stop: undefined,
  };
  const detail = terms.retryOf && `retries run ${terms.retryOf}`;
  return turn.create(run, caller, noteWithInput({ action: terms.action, detail }, run.input));
}

/** A batch's items all stand where the batch was accepted, in input order. */
function rankOf(spec: TaskSpec, serial: number, { priority = 0, batchId, batchIndex }: Terms): string {
  const accepted = batchId ? serialOf(batchId) : serial;
  const age = sortable(spec.order === 'lifo' ? Number.MAX_SAFE_INTEGER - accepted : accepted);
  const urgency = (2 ** 31 - priority).toString(32).padStart(7, '0');
  return urgency + age + (batchIndex?.toString(32).padStart(7, '0') ?? '');
}
