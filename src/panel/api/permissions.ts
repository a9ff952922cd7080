import type { GetCallerResponse } from '../../gen/taskwarden/v1/task_service_pb.js';

export type Role = 'operator' | 'approver';

/** Decides only what is offered. The server decides what is allowed. */
export function holds(caller: GetCallerResponse | undefined, role: Role, task: string): boolean {
  return (caller?.grants ?? []).some(
    (grant) => (grant.role === role || grant.role === 'admin') && grant.tasks.some((pattern) => matches(pattern, task)),
  );
}

function matches(pattern: string, name: string): boolean {
  const literals = pattern.split('*').map((part) => part.replace(/[\\^$.+?()[\]{}|]/g, '\\$&'));
  return new RegExp(`^${literals.join('.*')}$`, 's').test(name);
}
