import * as wire from '../../gen/taskwarden/v1/batch_pb.js';
import { type Batch, type BatchState, batchCounts } from '../../model/batch.js';
import { duration, timestamp } from './time.js';

export const BATCH_STATES: Readonly<Record<BatchState, wire.BatchState>> = {
  running: wire.BatchState.RUNNING,
  succeeded: wire.BatchState.SUCCEEDED,
  completed_with_failures: wire.BatchState.COMPLETED_WITH_FAILURES,
  failed: wire.BatchState.FAILED,
  timed_out: wire.BatchState.TIMED_OUT,
  cancelled: wire.BatchState.CANCELLED,
};

export function batchMessage(batch: Batch): wire.Batch {
  const { timed_out: timedOut, ...counts } = batchCounts(batch);
  const stopping = batch.state === 'running' ? batch.stopping : undefined;
  return {
    $typeName: 'taskwarden.v1.Batch',
    id: batch.id,
    task: batch.task,
    state: BATCH_STATES[batch.state],
    counts: { $typeName: 'taskwarden.v1.BatchCounts', ...counts, timedOut },
    open: batch.open,
    stopping: stopping ? BATCH_STATES[stopping] : wire.BatchState.UNSPECIFIED,
    stopReason: batch.stopReason ?? '',
    maxFailures: batch.maxFailures,
    maxFailureRatio: batch.maxFailureRatio,
    itemTimeout: duration(batch.itemTimeoutMs),
    deadline: timestamp(batch.deadline),
    actor: batch.actor,
    reason: batch.reason ?? '',
    createdAt: timestamp(batch.createdAt),
    finishedAt: timestamp(batch.finishedAt),
    labels: batch.labels ?? {},
    startAt: timestamp(batch.startAt),
    startBy: timestamp(batch.startBy),
    parentRunId: batch.parentId ?? '',
    retryOf: batch.retryOf ?? '',
    retriedAs: batch.retriedAs ?? '',
  };
}
