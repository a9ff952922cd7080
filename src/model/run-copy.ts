import type { Run } from './run.js';

type RunDraft = { -readonly [Field in keyof Run]: Run[Field] };

/** A copy of a run with some fields changed. */
export function copyRun(run: Run, changes?: Partial<Run>): RunDraft {
  const copy = withEveryField(run);
  // A stored record, which never has `waiting`, may have fields that a later release of the same format added.
  const hasOthers = !('waiting' in run) && Object.keys(run).some((field) => !(field in copy));
  return Object.assign(hasOthers ? { ...run } : copy, changes);
}

/**
 * Naming every field gives all runs one shape in V8, whatever fields they have set. A spread that then gains a field
 * costs twenty times as much, and slows down all code that reads it.
 */
export function withEveryField(run: Run): RunDraft {
  return {
    id: run.id,
    task: run.task,
    state: run.state,
    revision: run.revision,
    sequence: run.sequence,
    input: run.input,
    secretInput: run.secretInput,
    inputRevision: run.inputRevision,
    result: run.result,
    error: run.error,
    progress: run.progress,
    progressRevision: run.progressRevision,
    savedKey: run.savedKey,
    savedSteps: run.savedSteps,
    lastSave: run.lastSave,
    actor: run.actor,
    reason: run.reason,
    requesters: run.requesters,
    approvedBy: run.approvedBy,
    approvedVersion: run.approvedVersion,
    trace: run.trace,
    version: run.version,
    inputVersion: run.inputVersion,
    priority: run.priority,
    timeoutMs: run.timeoutMs,
    createdAt: run.createdAt,
    startedAt: run.startedAt,
    finishedAt: run.finishedAt,
    attempt: run.attempt,
    attemptStartedAt: run.attemptStartedAt,
    attempts: run.attempts,
    node: run.node,
    stop: run.stop,
    resumable: run.resumable,
    idempotent: run.idempotent,
    leaseMs: run.leaseMs,
    retry: run.retry,
    failures: run.failures,
    crashes: run.crashes,
    nodeDeaths: run.nodeDeaths,
    noPrefetch: run.noPrefetch,
    logLines: run.logLines,
    logBytes: run.logBytes,
    logGaps: run.logGaps,
    rank: run.rank,
    readyQueue: run.readyQueue,
    notBefore: run.notBefore,
    startDeadline: run.startDeadline,
    dueAt: run.dueAt,
    throttled: run.throttled,
    rateKey: run.rateKey,
    concurrencyKey: run.concurrencyKey,
    dedupKey: run.dedupKey,
    deferredKey: run.deferredKey,
    successors: run.successors,
    behind: run.behind,
    batchId: run.batchId,
    batchIndex: run.batchIndex,
    batchKey: run.batchKey,
    joined: run.joined,
    retryOf: run.retryOf,
    retriedAs: run.retriedAs,
    labels: run.labels,
    files: run.files,
    parentId: run.parentId,
    depth: run.depth,
    waiters: run.waiters,
    waits: run.waits,
    withdrawnQuestions: run.withdrawnQuestions,
    settledWaits: run.settledWaits,
    settledWaitBytes: run.settledWaitBytes,
    inheritedWaits: run.inheritedWaits,
    earlyAnswers: run.earlyAnswers,
    childBatchIds: run.childBatchIds,
    keepsSlot: run.keepsSlot,
    startAt: run.startAt,
    startBy: run.startBy,
    waiting: run.waiting,
  } satisfies Record<keyof Run, unknown>;
}
