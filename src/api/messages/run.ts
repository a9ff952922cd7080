import { fromJson } from '@bufbuild/protobuf';
import { ValueSchema } from '@bufbuild/protobuf/wkt';
import * as wire from '../../gen/taskwarden/v1/run_pb.js';
import type { Attempt, LogLine, Progress, Run, RunError, RunState, StopRequest, Waiting } from '../../model/run.js';
import { fileMessage } from './file.js';
import { duration, timestamp } from './time.js';
import { waitMessage } from './wait.js';

export const RUN_STATES: Readonly<Record<RunState, wire.RunState>> = {
  awaiting_approval: wire.RunState.AWAITING_APPROVAL,
  queued: wire.RunState.QUEUED,
  running: wire.RunState.RUNNING,
  waiting: wire.RunState.WAITING,
  paused: wire.RunState.PAUSED,
  succeeded: wire.RunState.SUCCEEDED,
  failed: wire.RunState.FAILED,
  timed_out: wire.RunState.TIMED_OUT,
  cancelled: wire.RunState.CANCELLED,
  interrupted: wire.RunState.INTERRUPTED,
};

const WAITING_REASONS: Readonly<Record<Waiting['reason'], wire.WaitingReason>> = {
  concurrency: wire.WaitingReason.CONCURRENCY,
  thread: wire.WaitingReason.THREAD,
  paused: wire.WaitingReason.PAUSED,
  task_paused: wire.WaitingReason.TASK_PAUSED,
  time: wire.WaitingReason.TIME,
  approval: wire.WaitingReason.APPROVAL,
  no_node: wire.WaitingReason.NO_NODE,
  prefetched: wire.WaitingReason.PREFETCHED,
  earlier_run: wire.WaitingReason.EARLIER_RUN,
  rate: wire.WaitingReason.RATE,
  children: wire.WaitingReason.CHILDREN,
  question: wire.WaitingReason.QUESTION,
};

const LOG_LEVELS: Readonly<Record<LogLine['level'], wire.LogLevel>> = {
  info: wire.LogLevel.INFO,
  warn: wire.LogLevel.WARN,
  error: wire.LogLevel.ERROR,
};

/** A stored result has passed the nesting limit already, which may be higher than the library's own. */
const ANY_DEPTH = { recursionLimit: Number.POSITIVE_INFINITY };

/** Names each field that may leave the node, so `secretInput` cannot. */
export function runMessage(run: Run): wire.Run {
  return {
    $typeName: 'taskwarden.v1.Run',
    id: run.id,
    task: run.task,
    state: RUN_STATES[run.state],
    input: run.input ? JSON.parse(run.input) : undefined,
    result: run.result === undefined ? undefined : fromJson(ValueSchema, JSON.parse(run.result), ANY_DEPTH),
    error: run.error && errorMessage(run.error),
    attempt: run.attempt,
    progress: run.progress && progressMessage(run.progress),
    actor: run.actor,
    reason: run.reason ?? '',
    createdAt: timestamp(run.createdAt),
    startedAt: timestamp(run.startedAt),
    finishedAt: timestamp(run.finishedAt),
    stopRequested: run.stop && stopMessage(run.stop),
    attempts: run.attempts?.map(attemptMessage) ?? [],
    nextAttemptAt: timestamp(run.dueAt),
    priority: run.priority,
    timeout: duration(run.timeoutMs),
    version: run.version,
    node: run.node ?? '',
    batchId: run.batchId ?? '',
    retryOf: run.retryOf ?? '',
    retriedAs: run.retriedAs ?? '',
    approvedBy: run.approvedBy ?? '',
    hasCheckpoint: run.savedKey !== undefined,
    traceId: run.trace?.traceparent.slice(3, 35) ?? '',
    waiting: run.waiting && waitingMessage(run.waiting),
    labels: run.labels ?? {},
    parentRunId: run.parentId ?? '',
    startAt: timestamp(run.startAt),
    startBy: timestamp(run.startBy),
    waits: run.waits?.map(waitMessage) ?? [],
    childBatchIds: run.childBatchIds?.slice() ?? [],
    files: run.files?.map(fileMessage) ?? [],
  };
}

export function logMessage(runId: string, attempt: number, line: LogLine): wire.LogLine {
  return {
    $typeName: 'taskwarden.v1.LogLine',
    runId,
    attempt,
    time: timestamp(line.at),
    level: LOG_LEVELS[line.level],
    message: line.message,
  };
}

function errorMessage(error: RunError): wire.RunError {
  return {
    $typeName: 'taskwarden.v1.RunError',
    name: error.name,
    message: error.message,
    stack: error.stack ?? '',
    code: error.code ?? '',
    cause: error.cause && errorMessage(error.cause),
    fields: error.fields === undefined ? undefined : JSON.parse(error.fields),
    errors: error.errors?.map(errorMessage) ?? [],
  };
}

function waitingMessage({ reason, message }: Waiting): wire.Waiting {
  return { $typeName: 'taskwarden.v1.Waiting', reason: WAITING_REASONS[reason], message };
}

function progressMessage({ done, total, message = '' }: Progress): wire.Progress {
  return { $typeName: 'taskwarden.v1.Progress', done, total, message };
}

function stopMessage(stop: StopRequest): wire.StopRequest {
  return {
    $typeName: 'taskwarden.v1.StopRequest',
    kind: stop.kind === 'cancel' ? wire.StopKind.CANCEL : wire.StopKind.PAUSE,
    actor: stop.actor,
    reason: stop.reason ?? '',
    requestedAt: timestamp(stop.at),
  };
}

function attemptMessage(attempt: Attempt): wire.Attempt {
  return {
    $typeName: 'taskwarden.v1.Attempt',
    number: attempt.number,
    node: attempt.node,
    startedAt: timestamp(attempt.startedAt),
    finishedAt: timestamp(attempt.finishedAt),
    error: attempt.error && errorMessage(attempt.error),
  };
}
