import type { RunAction } from '../../engine/contract.js';
import type * as wire from '../../gen/taskwarden/v1/run_pb.js';
import { invalidField, ServiceError } from '../../model/errors.js';
import { isFinal, type Run, type RunState } from '../../model/run.js';
import type { Call } from '../call.js';
import { durationMs, enumName, optionalText, pageOf, timeMs } from '../fields.js';
import { RUN_STATES, runMessage } from '../messages/run.js';
import type { Handlers } from './handler.js';

export const runHandlers: Pick<Handlers, 'startTask' | 'getRun' | 'listRuns' | 'forgetInput' | `${RunAction}Run`> = {
  async startTask(request, call) {
    const start = {
      task: call.permit.task(request.task),
      input: call.request.input(),
      timeoutMs: durationMs('timeout', request.timeout),
      priority: request.priority,
    };
    const { run, deduplicated } = await call.change((caller) => call.engine.start(caller, start));
    return {
      $typeName: 'taskwarden.v1.StartTaskResponse',
      run: runMessage(request.wait ? await untilFinal(call, run) : run),
      deduplicated,
    };
  },

  async getRun(request, { engine, permit }) {
    return { run: runMessage(await engine.getRun(await permit.run(request.runId))) };
  },

  async listRuns(request, { engine, permit }) {
    const filter = {
      tasks: await permit.listed(request.task),
      runId: optionalText('run_id', request.runId),
      states: statesOf(request),
      actor: optionalText('actor', request.actor),
      batchId: optionalText('batch_id', request.batchId),
      since: timeMs('since', request.since),
      until: timeMs('until', request.until),
    };
    const { entries, nextPageToken } = await engine.listRuns(filter, pageOf(request));
    return { runs: entries.map(runMessage), nextPageToken };
  },

  async forgetInput(request, call) {
    const task = call.permit.task(request.task);
    const input = call.request.input();
    const { cancelled, forgotten } = await call.change((caller) => call.engine.forgetInput(caller, task, input));
    return {
      cancelled: cancelled && runMessage(await untilFinal(call, cancelled)),
      forgotten: forgotten && runMessage(forgotten),
    };
  },

  cancelRun: changeRun('cancel'),
  pauseRun: changeRun('pause'),
  resumeRun: changeRun('resume'),
  retryRun: changeRun('retry'),
  approveRun: changeRun('approve'),
  rejectRun: changeRun('reject'),
};

/** Undefined where the request names no state. */
function statesOf({ state, states }: { state: number; states: readonly number[] }): RunState[] | undefined {
  const names = new Set([enumName('state', state, RUN_STATES)].filter((name) => name !== undefined));
  for (const [index, each] of states.entries()) {
    const name = enumName(`states[${index}]`, each, RUN_STATES);
    if (name === undefined) throw invalidField(`states[${index}]`, 'must name a state');
    names.add(name);
  }
  return names.size === 0 ? undefined : [...names];
}

function changeRun(action: RunAction): (request: { runId: string }, call: Call) => Promise<{ run: wire.Run }> {
  return async (request, call) => {
    const id = await call.permit.run(request.runId);
    return { run: runMessage(await call.change((caller) => call.engine.changeRun(caller, action, id))) };
  };
}

async function untilFinal(call: Call, run: Run): Promise<Run> {
  try {
    return isFinal(run.state) ? run : await call.engine.untilFinal(run, call.signal);
  } catch (error) {
    if (!(error instanceof ServiceError) || error.code !== 'unauthenticated') throw error;
    // A bare UNAUTHENTICATED would say that nothing was done.
    const message = `the request took effect on run ${run.id}, but the wait for it has ended: ${error.message}`;
    throw new ServiceError(error.code, error.reason, message, { metadata: { run_id: run.id } });
  }
}
