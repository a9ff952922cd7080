import type { JsonObject } from '@bufbuild/protobuf';
import type { TaskView } from '../../engine/contract.js';
import * as wire from '../../gen/taskwarden/v1/task_pb.js';
import type { Rate, Schedule, TaskSpec } from '../../model/task-spec.js';
import { runMessage } from './run.js';
import { duration, timestamp } from './time.js';

const INT32_MAX = 2 ** 31 - 1;

export function taskMessage({ spec, state, executing, nextScheduledAt, removed }: TaskView): wire.Task {
  return {
    $typeName: 'taskwarden.v1.Task',
    name: spec.name,
    description: spec.description,
    status: executing ? wire.TaskStatus.EXECUTING : wire.TaskStatus.IDLE,
    runningCount: state.running,
    queuedCount: int32(state.queued + state.pendingItems),
    inputSchema: spec.inputSchema as JsonObject,
    outputSchema: spec.outputSchema as JsonObject | undefined,
    lastRun: state.lastRun && { ...runMessage(state.lastRun), input: undefined, result: undefined },
    policy: policyMessage(spec),
    version: spec.version,
    paused: state.paused,
    nextScheduledAt: timestamp(nextScheduledAt),
    pausedCount: state.pausedRuns,
    awaitingApprovalCount: state.awaitingApproval,
    waitingCount: state.waiting ?? 0,
    override: state.override && overrideMessage(state.override),
    file: spec.file,
    removed: removed ?? false,
  };
}

function policyMessage(spec: TaskSpec): wire.TaskPolicy {
  const schedules = spec.schedules?.map(scheduleMessage) ?? [];
  return {
    $typeName: 'taskwarden.v1.TaskPolicy',
    concurrency: int32(spec.concurrency),
    concurrencyKey: spec.concurrencyKey ?? '',
    whenBusy: spec.whenBusy,
    order: spec.order,
    maxQueued: int32(spec.maxQueued),
    dedup: spec.dedup,
    dedupKeep: duration(spec.keepMs),
    timeout: duration(spec.timeoutMs),
    grace: duration(spec.graceMs),
    isolation: spec.isolation,
    memoryMb: int32(spec.memoryMb ?? 0),
    maxAttempts: int32(spec.retry?.attempts ?? 1),
    resumable: spec.resumable,
    approval: spec.approval,
    idempotent: spec.idempotent ?? false,
    lease: duration(spec.leaseMs),
    rate: spec.rate && rateMessage(spec.rate),
    schedule: schedules[0],
    schedules,
    dedupQueuedOnly: spec.dedupQueuedOnly ?? false,
  };
}

function overrideMessage({
  concurrency,
  rate,
  actor,
  at,
}: NonNullable<TaskView['state']['override']>): wire.LimitOverride {
  return {
    $typeName: 'taskwarden.v1.LimitOverride',
    concurrency,
    rate: rate && rateMessage(rate),
    actor,
    changedAt: timestamp(at),
  };
}

function rateMessage({ limit, perMs, key = '', name = '' }: Rate): wire.Rate {
  return { $typeName: 'taskwarden.v1.Rate', limit, per: duration(perMs), key, name };
}

function scheduleMessage(schedule: Schedule): wire.Schedule {
  const $typeName = 'taskwarden.v1.Schedule';
  return 'cron' in schedule
    ? { $typeName, cron: schedule.cron, timezone: schedule.timezone }
    : { $typeName, cron: '', timezone: '', every: duration(schedule.everyMs) };
}

/** One plugin's huge number must not make the whole list impossible to encode. */
function int32(value: number): number {
  return Math.min(value, INT32_MAX);
}
