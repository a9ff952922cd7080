import { type Duration, durationMs } from '@bufbuild/protobuf/wkt';
import type { JSX } from 'preact';
import type { Rate, Schedule, Task, TaskPolicy } from '../../gen/taskwarden/v1/task_pb.js';
import { counted, formatDuration, formatJson, formatNumber } from '../format.js';
import { Code } from '../ui/json.js';
import { Card, Facts } from '../ui/layout.js';
import { Relative, Time } from '../ui/time.js';

export function PolicyCard({ task }: { task: Task }): JSX.Element {
  const { policy, nextScheduledAt } = task;
  return (
    <Card title="How it runs">
      <Facts
        facts={{
          ...(policy && policyFacts(policy)),
          'Next start': nextScheduledAt && (
            <>
              <Time at={nextScheduledAt} /> (<Relative at={nextScheduledAt} />)
            </>
          ),
          Result: task.outputSchema && (
            <details>
              <summary>Checked against a schema</summary>
              <Code text={formatJson(task.outputSchema)} />
            </details>
          ),
          File: <span class="code">{task.file}</span>,
          Version: <span class="code">{task.version}</span>,
        }}
      />
    </Card>
  );
}

function policyFacts(policy: TaskPolicy): Record<string, string | undefined> {
  const { concurrencyKey, dedupKeep, timeout } = policy;
  const order = policy.order === 'lifo' ? 'newest first' : 'oldest first';
  const joined = policy.dedupQueuedOnly ? 'a run that has not started' : 'the unfinished run';
  const reuse = dedupKeep ? `, or reuses a success for ${lengthOf(dedupKeep)}` : '';
  return {
    'At once': counted(policy.concurrency, 'run') + (concurrencyKey && ` for each ${concurrencyKey}`),
    'When busy':
      policy.whenBusy === 'queue' ? `Queues up to ${formatNumber(policy.maxQueued)}, ${order}` : 'Refuses new runs',
    'Same input': policy.dedup ? `Joins ${joined}${reuse}` : 'Runs again',
    Rate: policy.rate && describeRate(policy.rate),
    Timeout: timeout ? `${lengthOf(timeout)} an attempt` : 'None',
    Attempts: policy.maxAttempts > 1 ? `Up to ${formatNumber(policy.maxAttempts)}` : 'One',
    Resumable: policy.resumable ? 'Yes, from its last checkpoint' : 'No',
    Idempotent: policy.idempotent ? 'Yes, so a crash returns its run to the queue' : undefined,
    Lease: policy.lease && `Outlives a store outage for up to ${lengthOf(policy.lease)}`,
    Approval: policy.approval ? 'A second person approves each run' : undefined,
    Isolation: policy.isolation + (policy.memoryMb ? `, ${formatNumber(policy.memoryMb)} MB of heap` : ''),
    Schedule: policy.schedules.map(describeSchedule).join('; '),
  };
}

export function describeRate({ limit, per, key, name }: Rate): string {
  const period = per ? ` in ${lengthOf(per)}` : '';
  return `Up to ${formatNumber(limit)}${period}${key && ` for each ${key}`}${name && `, shared as ${name}`}`;
}

function describeSchedule({ cron, timezone, every }: Schedule): string {
  return every ? `Every ${lengthOf(every)}` : `${cron} ${timezone && `(${timezone})`}`;
}

function lengthOf(duration: Duration): string {
  return formatDuration(durationMs(duration));
}
