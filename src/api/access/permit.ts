import type { Engine, Subject } from '../../engine/contract.js';
import { ServiceError } from '../../model/errors.js';
import { clip } from '../../model/json.js';
import { nearNames } from '../../model/near-names.js';
import { MAX_NAME_LENGTH, optionalText, requiredText } from '../fields.js';
import { type Principal, ROLES_WITH } from './principal.js';
import type { Rule } from './rules.js';

/**
 * Decides whether one call may touch what it names, and remembers what that was for the audit trail. Each check throws
 * `permission_denied` before it validates the name, so callers without the role learn nothing.
 */
export class Permit {
  private readonly named: { task?: string; runId?: string; batchId?: string } = {};

  constructor(
    private readonly engine: Engine,
    private readonly principal: Principal,
    private readonly rpc: string,
    private readonly rule: Rule,
  ) {}

  get subject(): Subject {
    const named = Object.entries(this.named).map(([key, text]) => [key, clip(text, MAX_NAME_LENGTH) || undefined]);
    return { action: this.rule.action, ...Object.fromEntries(named) };
  }

  /** Whether the caller's reading is limited to some tasks. */
  get limited(): boolean {
    return !this.principal.mayAll('read');
  }

  sees(task: string): boolean {
    return this.principal.may('read', task);
  }

  /** Requires the role on at least one task. */
  anyTask(): void {
    if (!this.principal.mayAny(this.rule.permission)) throw this.denial();
  }

  task(name: string): string {
    this.named.task = name;
    const { principal } = this;
    const { permission } = this.rule;
    if (!principal.mayAll(permission)) {
      if (name === '') this.anyTask();
      else if (!principal.may(permission, name))
        throw this.denial(`task ${JSON.stringify(clip(name, MAX_NAME_LENGTH))}`);
    }
    return requiredText('task', name);
  }

  run(id: string): Promise<string> {
    this.named.runId = id;
    return this.owned('run', id, () => this.engine.getRun(id));
  }

  batch(id: string): Promise<string> {
    this.named.batchId = id;
    return this.owned('batch', id, () => this.engine.getBatch(id));
  }

  file(id: string): Promise<string> {
    return this.owned('file', id, () => this.engine.openFile(id));
  }

  /** The tasks that a listing or a bulk change covers, given its `task` filter; undefined for all. */
  async listed(task: string): Promise<string[] | undefined> {
    if (task === '') this.anyTask();
    else this.task(task);
    const only = optionalText('task', task);
    const { principal } = this;
    const { permission } = this.rule;
    if (principal.mayAll(permission)) return only === undefined ? undefined : [only];
    // Real tasks only: the event of a misspelt start suggests names that this caller may not see.
    return (await this.engine.taskNames()).filter((name) => principal.may(permission, name) && (only ?? name) === name);
  }

  /** The engine suggests near names among all tasks, which a limited caller must not learn. */
  async censor(error: ServiceError): Promise<ServiceError> {
    const { task } = this.named;
    if (!this.limited || task === undefined || error.reason !== 'TASK_NOT_FOUND') return error;
    const { tasks } = await this.engine.listTasks().catch(() => ({ tasks: [] }));
    const visible = tasks.map(({ spec }) => spec.name).filter((name) => this.sees(name));
    const near = nearNames(task, visible);
    const remedy = near.length > 0 ? `did you mean ${near.join(' or ')}?` : 'ListTasks shows those that you may see';
    return new ServiceError('not_found', error.reason, `there is no task ${JSON.stringify(task)}: ${remedy}`);
  }

  private async owned(
    kind: 'run' | 'batch' | 'file',
    id: string,
    find: () => Promise<{ task: string }>,
  ): Promise<string> {
    const { permission } = this.rule;
    if (this.principal.mayAll(permission)) return requiredText(`${kind}_id`, id);
    try {
      requiredText(`${kind}_id`, id);
      this.named.task = (await find()).task;
    } catch (error) {
      this.anyTask();
      throw error;
    }
    if (!this.principal.may(permission, this.named.task)) throw this.denial(`the task of ${kind} ${id}`);
    return id;
  }

  private denial(target?: string): ServiceError {
    const roles = ROLES_WITH[this.rule.permission];
    const message = `${this.principal.actor} may not call ${this.rpc}${target ? ` on ${target}` : ''}: that takes the role ${roles.join(' or ')}${target ? ', granted for that task' : ''}`;
    return new ServiceError('permission_denied', 'ROLE_REQUIRED', message, {
      metadata: { rpc: this.rpc, roles: roles.join(',') },
    });
  }
}
