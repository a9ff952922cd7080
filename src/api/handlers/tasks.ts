import type { Rate, Task } from '../../gen/taskwarden/v1/task_pb.js';
import { invalidField } from '../../model/errors.js';
import type { Call } from '../call.js';
import { durationMs } from '../fields.js';
import { taskMessage } from '../messages/task.js';
import type { Handlers } from './handler.js';

export const taskHandlers: Pick<Handlers, 'listTasks' | 'pauseTask' | 'resumeTask' | 'setTaskLimits'> = {
  async listTasks(_request, { engine, permit }) {
    permit.anyTask();
    const { tasks, loadErrors } = await engine.listTasks();
    return {
      tasks: tasks.filter(({ spec }) => permit.sees(spec.name)).map(taskMessage),
      // A file that never loaded has no task name for a pattern to match.
      loadErrors: loadErrors.filter(({ task }) => (task === undefined ? !permit.limited : permit.sees(task))),
    };
  },
  pauseTask: (request, call) => setPaused(call, request.task, true),
  resumeTask: (request, call) => setPaused(call, request.task, false),

  async setTaskLimits({ task, concurrency, rate, clearConcurrency, clearRate }, call) {
    call.permit.task(task);
    if (concurrency !== undefined && clearConcurrency)
      throw invalidField('concurrency', 'cannot be both set and cleared');
    if (rate !== undefined && clearRate) throw invalidField('rate', 'cannot be both set and cleared');
    if (concurrency !== undefined && concurrency < 1)
      throw invalidField('concurrency', 'must be at least 1: PauseTask holds a task');
    const limits = {
      concurrency: clearConcurrency ? null : concurrency,
      rate: clearRate ? null : rate && rateOf(rate),
    };
    if (limits.concurrency === undefined && limits.rate === undefined)
      throw invalidField('concurrency', 'or rate must be set or cleared');
    return { task: taskMessage(await call.change((caller) => call.engine.setTaskLimits(caller, task, limits))) };
  },
};

async function setPaused(call: Call, name: string, paused: boolean): Promise<{ task: Task }> {
  call.permit.task(name);
  return { task: taskMessage(await call.change((caller) => call.engine.setTaskPaused(caller, name, paused))) };
}

function rateOf({ limit, per, key, name }: Rate): { limit: number; perMs: number } {
  if (key !== '' || name !== '')
    throw invalidField(key === '' ? 'rate.name' : 'rate.key', "is the task's own, and cannot be overridden");
  if (!Number.isSafeInteger(limit) || limit < 1)
    throw invalidField('rate.limit', 'must be a whole number from 1: for less, lengthen the period');
  const perMs = durationMs('rate.per', per);
  if (perMs === undefined) throw invalidField('rate.per', 'is required');
  return { limit, perMs };
}
