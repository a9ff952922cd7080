import type { RunFilter } from '../../engine/contract.js';
import type { ListRunsRequest } from '../../gen/taskwarden/v1/task_service_pb.js';
import { invalidField } from '../../model/errors.js';
import { checkLabels } from '../../model/labels.js';
import type { RunState } from '../../model/run.js';
import type { Permit } from '../access/permit.js';
import { enumName, optionalText, timeMs } from '../fields.js';
import { RUN_STATES } from '../messages/run.js';

/** The fields that ListRuns, CancelRuns and RetryRuns share. */
export type RunFilterFields = Omit<ListRunsRequest, '$typeName' | 'pageSize' | 'pageToken'>;

/** The filter covers only the tasks on which the caller has the call's role. A part that was not given is undefined. */
export async function runFilterOf(request: RunFilterFields, permit: Permit): Promise<RunFilter> {
  return {
    tasks: await permit.listed(request.task),
    runId: optionalText('run_id', request.runId),
    states: statesOf(request),
    actor: optionalText('actor', request.actor),
    batchId: optionalText('batch_id', request.batchId),
    since: timeMs('since', request.since),
    until: timeMs('until', request.until),
    labels: checkLabels(request.labels),
    parentId: optionalText('parent_run_id', request.parentRunId),
    withoutBatchItems: request.withoutBatchItems || undefined,
    asking: request.asking || undefined,
  };
}

function statesOf({ state, states }: RunFilterFields): RunState[] | undefined {
  const names = new Set([enumName('state', state, RUN_STATES)].filter((name) => name !== undefined));
  for (const [index, each] of states.entries()) {
    const name = enumName(`states[${index}]`, each, RUN_STATES);
    if (name === undefined) throw invalidField(`states[${index}]`, 'must name a state');
    names.add(name);
  }
  return names.size === 0 ? undefined : [...names];
}
