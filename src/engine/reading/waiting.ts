import { isFinal, isPrefetched, type Run, type Waiting } from '../../model/run.js';
import { idleTask, takenSlots } from '../../model/task.js';
import type { NodeState } from '../node-state.js';
import { waitsForKey } from '../runs/ready-queues.js';
import { pinnedVersion } from '../transaction/tallies.js';

/** A run as callers see it: with why it is not executing, and its due time by the store's clock. */
export function explained(run: Run, state: NodeState, clockOffset = 0): Run {
  if (run.state === 'running' || isFinal(run.state)) return run;
  const dueAt = run.dueAt && run.dueAt - clockOffset;
  return Object.assign({}, run, { dueAt, waiting: whyWaiting(run, state, dueAt) });
}

function whyWaiting(run: Run, { deployment, tasks }: NodeState, dueAt: number | undefined): Waiting {
  const because = (reason: Waiting['reason'], message: string): Waiting => ({ reason, message });
  const state = tasks.get(run.task) ?? idleTask(run.task);
  const policy = deployment.tasks.get(run.task)?.policy;
  if (run.state === 'awaiting_approval') return because('approval', 'it waits for a second person to approve it');
  if (run.state === 'paused') return because('paused', 'it is paused, until someone resumes it');
  if (isPrefetched(run)) return because('prefetched', `it is next in line for a thread on node ${run.node}`);
  if (dueAt) return because('time', `its next attempt is due at ${new Date(dueAt).toISOString()}`);
  if (state.paused) return because('task_paused', `the task ${run.task} is paused`);
  if (!run.readyQueue) return because('earlier_run', 'an earlier run of the same input has not stopped yet');
  if (!policy) return because('no_node', `no live node has the task ${run.task}`);
  if (pinnedVersion(run) === '') {
    const accepted = run.inputVersion ?? run.version;
    return because('no_node', `no live version of ${run.task} accepts the whole of its input, as ${accepted} did`);
  }
  const { concurrency, concurrencyKey: field } = policy;
  const taken = field && run.concurrencyKey ? (state.runningByKey[run.concurrencyKey] ?? 0) : takenSlots(state);
  if (taken >= concurrency || waitsForKey(run)) {
    const scope = field ? ` for this ${field}` : '';
    return because('concurrency', `${run.task} is at its concurrency of ${concurrency}${scope}`);
  }
  const version = pinnedVersion(run);
  return because('thread', `it waits for a free thread${version ? ` on a node that has version ${version}` : ''}`);
}
