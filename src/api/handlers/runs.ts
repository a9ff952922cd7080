import type { RunAction } from '../../engine/contract.js';
import type * as wire from '../../gen/taskwarden/v1/run_pb.js';
import { ServiceError } from '../../model/errors.js';
import { clip } from '../../model/json.js';
import { checkLabels } from '../../model/labels.js';
import { isFinal, type Run } from '../../model/run.js';
import type { Call } from '../call.js';
import { durationMs, jsonOf, MAX_NAME_LENGTH, pageOf, requiredText, startTimeMs } from '../fields.js';
import { runMessage } from '../messages/run.js';
import type { Handlers } from './handler.js';
import { runFilterOf } from './run-filter.js';

export const runHandlers: Pick<
  Handlers,
  'startTask' | 'getRun' | 'listRuns' | 'forgetInput' | 'answerRun' | `${RunAction}Run`
> = {
  async startTask(request, call) {
    const start = {
      task: call.permit.task(request.task),
      input: call.request.input(),
      timeoutMs: durationMs('timeout', request.timeout),
      priority: request.priority,
      labels: checkLabels(request.labels),
      startAt: startTimeMs('start_at', request.startAt),
      startBy: startTimeMs('start_by', request.startBy),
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
    const filter = await runFilterOf(request, permit);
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

  async answerRun(request, call) {
    const { engine, principal } = call;
    const runId = await call.permit.run(request.runId);
    const answer = {
      runId,
      name: requiredText('name', request.name),
      answer: jsonOf('answer', request.answer),
      isApprover:
        principal.mayAll('approve') ||
        (principal.mayAny('approve') && principal.may('approve', (await engine.getRun(runId)).task)),
    };
    return { run: runMessage(await call.change((caller) => engine.answerRun(caller, answer))) };
  },

  cancelRun: changeRun('cancel'),
  pauseRun: changeRun('pause'),
  resumeRun: changeRun('resume'),
  retryRun: changeRun('retry'),
  approveRun: changeRun('approve'),
  rejectRun: changeRun('reject'),
};

function changeRun(
  action: RunAction,
): (request: { runId: string; version?: string }, call: Call) => Promise<{ run: wire.Run }> {
  return async (request, call) => {
    const id = await call.permit.run(request.runId);
    const version = request.version ? clip(request.version, MAX_NAME_LENGTH) : undefined;
    return { run: runMessage(await call.change((caller) => call.engine.changeRun(caller, action, id, version))) };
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
