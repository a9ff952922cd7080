import { ServiceError } from '../model/errors.js';
import { clip } from '../model/json.js';
import { nearNames } from '../model/near-names.js';
import type { LoadError } from '../model/task.js';
import type { DeployedTask } from './deployment/deployed-task.js';
import type { Deployment } from './deployment/deployment.js';

export function notFound(kind: 'run' | 'batch', id: string): ServiceError {
  const message = `there is no ${kind} ${JSON.stringify(clip(id, 100))}: check the id, or it may have passed the retention period`;
  return new ServiceError('not_found', `${kind.toUpperCase()}_NOT_FOUND`, message);
}

export function taskNamed({ tasks }: Deployment, name: string, loadErrors: readonly LoadError[] = []): DeployedTask {
  const task = tasks.get(name);
  if (task) return task;
  const near = nearNames(name, tasks.keys());
  const broken = loadErrors.some(({ file }) => /([^/]+?)(\/index)?\.\w+$/.exec(file)?.[1] === name);
  let remedy = 'ListTasks shows the tasks that are loaded';
  if (broken) remedy = 'its plugin failed to load, and ListTasks shows why';
  else if (near.length > 0) remedy = `did you mean ${near.join(' or ')}?`;
  throw new ServiceError(
    'not_found',
    'TASK_NOT_FOUND',
    `there is no task ${JSON.stringify(clip(name, 100))}: ${remedy}`,
  );
}
