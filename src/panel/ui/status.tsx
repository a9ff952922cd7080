import type { JSX } from 'preact';
import { type Batch, BatchState } from '../../gen/taskwarden/v1/batch_pb.js';
import { type Run, RunState, StopKind } from '../../gen/taskwarden/v1/run_pb.js';
import { type Task, TaskStatus } from '../../gen/taskwarden/v1/task_pb.js';
import { Icon, type Shape } from './icon.js';

export type Tone = 'good' | 'bad' | 'warn' | 'active' | 'quiet';

export interface Look {
  readonly label: string;
  readonly tone: Tone;
  readonly shape: Shape;
}

const UNKNOWN: Look = { label: 'Unknown', tone: 'quiet', shape: 'ring' };
const RUNNING: Look = { label: 'Running', tone: 'active', shape: 'play' };
const PAUSED: Look = { label: 'Paused', tone: 'warn', shape: 'pause' };
const SUCCEEDED: Look = { label: 'Succeeded', tone: 'good', shape: 'check' };
const FAILED: Look = { label: 'Failed', tone: 'bad', shape: 'cross' };
const TIMED_OUT: Look = { label: 'Timed out', tone: 'bad', shape: 'clock' };
const CANCELLED: Look = { label: 'Cancelled', tone: 'quiet', shape: 'barred' };

export const RUN_LOOKS: ReadonlyMap<RunState, Look> = new Map([
  [RunState.AWAITING_APPROVAL, { label: 'Awaiting approval', tone: 'warn', shape: 'person' }],
  [RunState.QUEUED, { label: 'Queued', tone: 'quiet', shape: 'lines' }],
  [RunState.RUNNING, RUNNING],
  [RunState.WAITING, { label: 'Waiting', tone: 'active', shape: 'clock' }],
  [RunState.PAUSED, PAUSED],
  [RunState.SUCCEEDED, SUCCEEDED],
  [RunState.FAILED, FAILED],
  [RunState.TIMED_OUT, TIMED_OUT],
  [RunState.CANCELLED, CANCELLED],
  [RunState.INTERRUPTED, { label: 'Interrupted', tone: 'warn', shape: 'warning' }],
]);

export const BATCH_LOOKS: ReadonlyMap<BatchState, Look> = new Map([
  [BatchState.RUNNING, RUNNING],
  [BatchState.SUCCEEDED, SUCCEEDED],
  [BatchState.COMPLETED_WITH_FAILURES, { label: 'Completed with failures', tone: 'warn', shape: 'warning' }],
  [BatchState.FAILED, FAILED],
  [BatchState.TIMED_OUT, TIMED_OUT],
  [BatchState.CANCELLED, CANCELLED],
]);

export function runLook(state: RunState): Look {
  return RUN_LOOKS.get(state) ?? UNKNOWN;
}

export function Badge({ label, tone, shape }: Look): JSX.Element {
  return (
    <span class={`badge ${tone}`}>
      <Icon shape={shape} />
      {label}
    </span>
  );
}

export function RunBadge({ run }: { run: Run }): JSX.Element {
  const stop = run.state === RunState.RUNNING ? run.stopRequested : undefined;
  if (!stop) return <Badge {...runLook(run.state)} />;
  return <Badge {...RUNNING} tone="warn" label={stop.kind === StopKind.PAUSE ? 'Pausing' : 'Cancelling'} />;
}

export function BatchBadge({ batch }: { batch: Batch }): JSX.Element {
  if (batch.state === BatchState.RUNNING && batch.stopping) return <Badge {...RUNNING} tone="warn" label="Stopping" />;
  return <Badge {...(BATCH_LOOKS.get(batch.state) ?? UNKNOWN)} />;
}

export function TaskBadges({ task }: { task: Task }): JSX.Element {
  const executing = task.status === TaskStatus.EXECUTING;
  return (
    <span class="inline">
      {executing ? <Badge {...RUNNING} label="Executing" /> : <Badge label="Idle" tone="quiet" shape="ring" />}
      {task.paused && <Badge {...PAUSED} />}
    </span>
  );
}
