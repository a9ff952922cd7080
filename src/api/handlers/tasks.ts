import type { Task } from '../../gen/taskwarden/v1/task_pb.js';
import type { Call } from '../call.js';
import { taskMessage } from '../messages/task.js';
import type { Handlers } from './handler.js';

export const taskHandlers: Pick<Handlers, 'listTasks' | 'pauseTask' | 'resumeTask'> = {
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
};

async function setPaused(call: Call, name: string, paused: boolean): Promise<{ task: Task }> {
  call.permit.task(name);
  return { task: taskMessage(await call.change((caller) => call.engine.setTaskPaused(caller, name, paused))) };
}
