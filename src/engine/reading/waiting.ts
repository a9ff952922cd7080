import { formatDuration } from '../../model/duration.js';
import { clip } from '../../model/json.js';
import { isFinal, isPrefetched, type Run, type Waiting } from '../../model/run.js';
import { copyRun } from '../../model/run-copy.js';
import { idleTask, takenSlots } from '../../model/task.js';
import type { NodeState } from '../node-state.js';
import { keyQueue, pinnedVersion, rateQueue } from '../transaction/tallies.js';

/** A run as callers see it: with why it is not executing, and its times by the store's clock. */
export function explained(run: Run, state: NodeState, clockOffset = 0): Run {
  if ((run.state === 'running' && !run.waits) || isFinal(run.state)) return run;
  const waits = run.waits?.map((wait) =>
    wait.dueAt === undefined ? wait : { ...wait, dueAt: wait.dueAt - clockOffset },
  );
  if (run.state === 'running') return copyRun(run, { waits, dueAt: undefined });
  const dueAt = run.state === 'queued' && run.notBefore !== undefined ? run.notBefore - clockOffset : undefined;
  return copyRun(run, { dueAt, waits, waiting: whyWaiting(run, state, clockOffset) });
}

function because(reason: Waiting['reason'], message: string): Waiting {
  return { reason, message };
}

function whyParked({ waits = [] }: Run, timeOf: (steadyTime: number) => string): Waiting {
  const asked = waits.find(({ question }) => question);
  if (asked)
    return because(
      'question',
      `it waits for an answer to ${JSON.stringify(asked.name)}: ${clip(asked.question?.text ?? '', 200)}`,
    );
  const [child, ...others] = waits.filter(({ childId, batchId }) => childId ?? batchId);
  if (!child) return because('time', `it waits until ${timeOf(Math.min(...waits.map(({ dueAt = 0 }) => dueAt)))}`);
  const first = child.childId ? `run ${child.childId}` : `batch ${child.batchId}`;
  return because('children', `it waits for ${first}${others.length > 0 ? ` and ${others.length} more` : ''}`);
}

function whyWaiting(run: Run, { deployment, tasks, suspended }: NodeState, clockOffset: number): Waiting {
  const timeOf = (steadyTime: number): string => new Date(steadyTime - clockOffset).toISOString();
  const state = tasks.get(run.task) ?? idleTask(run.task);
  const policy = deployment.tasks.get(run.task)?.policyFor(state);
  if (run.state === 'waiting') return whyParked(run, timeOf);
  if (run.state === 'awaiting_approval') return because('approval', 'it waits for a second person to approve it');
  if (run.state === 'paused') return because('paused', 'it is paused, until someone resumes it');
  if (isPrefetched(run)) return because('prefetched', `it is next in line for a thread on node ${run.node}`);
  if (run.notBefore !== undefined && !run.throttled) {
    return because('time', `its ${run.attempt === 0 ? 'start' : 'next attempt'} is due at ${timeOf(run.notBefore)}`);
  }
  if (state.paused) return because('task_paused', `the task ${run.task} is paused`);
  if (suspended.has(run.task)) return because('no_node', `${run.task} is left alone after a defect: see ListTasks`);
  const rate = policy?.rate;
  const isThrottled =
    run.throttled || run.readyQueue === rateQueue(run.task, run.rateKey ?? 'none') || state.throttled?.[''];
  if (rate && isThrottled && !run.keepsSlot) {
    const scope = rate.key ? ` for this ${rate.key}` : '';
    return because('rate', `${run.task} is at its rate of ${rate.limit} per ${formatDuration(rate.perMs)}${scope}`);
  }
  if (!run.readyQueue) return because('earlier_run', 'an earlier run of the same input has not ended yet');
  if (!policy) return because('no_node', `no live node has the task ${run.task}`);
  if (pinnedVersion(run) === '') {
    const accepted = run.inputVersion ?? run.version;
    return because('no_node', `no live version of ${run.task} accepts the whole of its input, as ${accepted} did`);
  }
  const { concurrency, concurrencyKey: field } = policy;
  const taken = field && run.concurrencyKey ? (state.runningByKey[run.concurrencyKey] ?? 0) : takenSlots(state);
  if (!run.keepsSlot && (taken >= concurrency || run.readyQueue === keyQueue(run))) {
    const scope = field ? ` for this ${field}` : '';
    return because('concurrency', `${run.task} is at its concurrency of ${concurrency}${scope}`);
  }
  const version = pinnedVersion(run);
  return because('thread', `it waits for a free thread${version ? ` on a node that has version ${version}` : ''}`);
}
