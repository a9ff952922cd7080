import { ServiceError } from '../model/errors.js';
import { clip } from '../model/json.js';
import { nearNames } from '../model/near-names.js';
import type { Catalog, Plugin } from '../runner/contract.js';

export function notFound(kind: 'run' | 'batch', id: string): ServiceError {
  const message = `there is no ${kind} ${JSON.stringify(clip(id, 100))}: check the id, or it may have passed the retention period`;
  return new ServiceError('not_found', `${kind.toUpperCase()}_NOT_FOUND`, message);
}

export function pluginNamed(catalog: Catalog, name: string): Plugin {
  const plugin = catalog.plugins.get(name);
  if (plugin) return plugin;
  const near = nearNames(name, catalog.plugins.keys());
  const broken = catalog.errors.some(({ file }) => file.replace(/(\/index)?\.\w+$/, '') === name);
  let remedy = 'ListTasks shows the tasks that are loaded';
  if (broken) remedy = 'its plugin failed to load, and ListTasks shows why';
  else if (near.length > 0) remedy = `did you mean ${near.join(' or ')}?`;
  throw new ServiceError(
    'not_found',
    'TASK_NOT_FOUND',
    `there is no task ${JSON.stringify(clip(name, 100))}: ${remedy}`,
  );
}
